// The questions that a row write asks of the database, inside its transaction.
import type { Scalar } from "../../../shared/keys.ts";
import { at, tableName, type Dialect } from "../../database/dialect.ts";
import { and, equal, type Comparison, type Condition } from "../../database/read/condition.ts";
import { Statement } from "../../database/read/statement.ts";
import type { Column, Table } from "../../database/schema/model.ts";
import { decode, type Value } from "../../database/schema/values.ts";
import type { SqlConnection } from "../../database/sql-connection.ts";

/** Whether `table` has a row that meets `where`. */
export type ExistenceQuestion = readonly [table: Table, where: Condition];

/** A row that is about to be written. Other columns are as in the row with `key`, or are unknown for a new row. */
export interface PlannedRow {
  table: Table;
  key: readonly Scalar[] | undefined;
  values: ReadonlyMap<Column, Value | undefined>;
}

/** One value of a row's key: as the database gave it, and as rows show it. */
export interface KeyPart {
  stored: unknown;
  wire: Scalar;
}

/** SQL's three truth values. `undefined` also stands for what cannot be told. */
type Verdict = boolean | undefined;

function compare(comparison: Comparison, value: Value | undefined): Verdict {
  if (value === undefined) return undefined;
  if (comparison.op === "is_null") return (value === null) === comparison.value;
  if (value === null) return undefined;
  if (comparison.op === "in") return comparison.value.includes(value);
  if (comparison.op === "eq" || comparison.op === "ne")
    return (value === comparison.value) === (comparison.op === "eq");
  const other: unknown = (comparison as { value?: unknown }).value;
  if (typeof value !== "number" || typeof other !== "number") return undefined;
  const orders: Record<string, boolean> = {
    lt: value < other,
    lte: value <= other,
    gt: value > other,
    gte: value >= other,
  };
  return orders[comparison.op];
}

export class RowChecks {
  readonly #connection: SqlConnection;
  readonly #dialect: Dialect;

  constructor(connection: SqlConnection, dialect: Dialect) {
    this.#connection = connection;
    this.#dialect = dialect;
  }

  /** Answers all the questions with one statement. */
  async ask(questions: readonly ExistenceQuestion[]): Promise<boolean[]> {
    if (questions.length === 0) return [];
    const sql = new Statement(this.#dialect);
    const answers = questions.map(([table, where], i) => {
      const alias = sql.alias();
      const rows = `SELECT 1 FROM ${tableName(table)} ${alias} WHERE ${sql.scan(table, alias, where)}`;
      return `CASE WHEN EXISTS (${rows}) THEN 1 ELSE 0 END AS answer${i}`;
    });
    const [row] = await this.#connection.query(`SELECT ${answers.join(", ")}`, sql.parameters);
    return row!.map((answer) => Number(answer) === 1);
  }

  /** The key of the one row that the database takes `key` to name. */
  async storedKey(table: Table, key: readonly Scalar[]): Promise<KeyPart[] | undefined> {
    const dialect = this.#dialect;
    const sql = new Statement(dialect);
    const alias = sql.alias();
    const list = table.key.map((column, i) => `${dialect.read(column, at(alias, column))} AS part${i}`);
    const where = sql.scan(table, alias, equal(table.key, key));
    const text = `SELECT ${list.join(", ")} FROM ${tableName(table)} ${alias} WHERE ${where} LIMIT 2`;
    const rows = await this.#connection.query(text, sql.parameters);
    if (rows.length !== 1) return undefined;
    return table.key.map((column, i) => {
      const stored = dialect.stored(column, rows[0]![i]);
      return { stored, wire: decode(column, stored, true) as Scalar };
    });
  }

  /**
   * Whether a row that is not yet stored is sure to meet `condition`. It only chooses the error for a write that a
   * constraint stops. Whether a write is allowed is always asked of the stored row.
   */
  async wouldMeet(row: PlannedRow, condition: Condition): Promise<boolean> {
    return (await this.#verdict(row, condition)) === true;
  }

  async #verdict(row: PlannedRow, condition: Condition): Promise<Verdict> {
    if (typeof condition === "boolean") return condition;
    if ("part" in condition) {
      const inner = await this.#verdict(row, condition.part);
      return inner === undefined ? undefined : !inner;
    }
    if ("parts" in condition) {
      const decisive = condition.op === "or";
      let verdict: Verdict = !decisive;
      for (const part of condition.parts) {
        const each = await this.#verdict(row, part);
        if (each === decisive) return decisive;
        if (each === undefined) verdict = undefined;
      }
      return verdict;
    }

    const columns = "hop" in condition ? condition.hop.from : "column" in condition ? [condition.column] : [];
    if (row.key && !columns.some((column) => row.values.has(column)))
      return (await this.ask([[row.table, and(equal(row.table.key, row.key), condition)]]))[0];
    const values = columns.map((column) => row.values.get(column));
    if (!("hop" in condition)) return compare(condition, values[0]);
    if (values.includes(null)) return false;
    if (values.includes(undefined)) return undefined;
    const { hop, where } = condition;
    return (await this.ask([[hop.table, and(equal(hop.to, values as Scalar[]), where)]]))[0];
  }
}
