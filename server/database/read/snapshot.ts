import { ReplenishError } from "../../../shared/errors.ts";
import { byTuples } from "./by-tuples.ts";
import { readLog, type Changes, type LogNames } from "../capture/change-log.ts";
import type { Condition, Order } from "./condition.ts";
import { tableName, type Dialect } from "../dialect.ts";
import { TooSlow } from "../sql-connection.ts";
import type { Driver } from "../driver.ts";
import type { ReadTransaction } from "./read-driver.ts";
import type { Column, Relation, Table } from "../schema/model.ts";
import type { ReceiptKey } from "../write/receipts.ts";
import { Statement } from "./statement.ts";
import { decode, type Value } from "../schema/values.ts";

export type Tuple = readonly Value[];

export interface RowSelection {
  where: Condition;
  order: readonly Order[];
  columns: readonly Column[];
  limit: number;
}

/** Everything that sync reads, all from one moment between transactions. What a client shaped is bounded in time. */
export class Snapshot {
  readonly #view: ReadTransaction;
  readonly #driver: Driver;
  readonly #dialect: Dialect;
  readonly #names: LogNames;

  constructor(view: ReadTransaction, driver: Driver, names: LogNames) {
    this.#view = view;
    this.#driver = driver;
    this.#dialect = driver.dialect;
    this.#names = names;
  }

  get position(): string {
    return this.#view.position;
  }

  /** Undefined if the log does not go on from `position`. Past `most` entries, busy tables count as wholly changed. */
  changesSince(position: string, most: number): Promise<Changes | undefined> {
    return readLog(this.#view, this.#dialect, this.#names, position, most);
  }

  /** Whether an error is the fault of one query, so that the snapshot is still good and trying again is no use. */
  blamesQuery(error: unknown): boolean {
    return error instanceof TooSlow || error instanceof ReplenishError || this.#driver.reads.blame(error) !== undefined;
  }

  /** For when the log is of no use: any row may have changed. */
  everything(): Changes {
    return new Map([...this.#names.values()].flat().map((table) => [table, "all"]));
  }

  /** The places in `keys` of the mutations that have been applied. */
  applied(keys: readonly ReceiptKey[]): Promise<number[]> {
    return this.#driver.writes.receipts.applied(this.#view, keys);
  }

  /**
   * For each tuple, the row whose `by` columns equal it and that meets `where`, or undefined. A row holds what
   * `decode` takes for each of `columns`, then one more item that means nothing.
   */
  async rows(
    table: Table,
    by: readonly Column[],
    tuples: readonly Tuple[],
    where: Condition,
    columns: readonly Column[],
  ) {
    const found: (unknown[] | undefined)[] = tuples.map(() => undefined);
    if (tuples.length === 0 || where === false) return found;
    for (const row of await this.#view.query(...byTuples(this.#dialect, { table, by, where, columns }, tuples))) {
      for (let i = 0; i < columns.length; i++) row[i] = this.#dialect.stored(columns[i]!, row[i]);
      found[Number(row[columns.length])] ??= row;
    }
    return found;
  }

  /** For each key, whether it has a row that meets `where`. */
  async meet(table: Table, keys: readonly Tuple[], where: Condition): Promise<boolean[]> {
    const met = keys.map(() => false);
    if (keys.length === 0 || where === false) return met;
    // One value for all of them, as handing a row to JavaScript costs as much as checking it.
    const [found] = await this.#view.query(...byTuples(this.#dialect, { table, by: table.key, where }, keys));
    for (const place of JSON.parse((found![0] as string | null) ?? "[]") as number[]) met[place] = true;
    return met;
  }

  /** The distinct values of `wanted` among the rows whose `by` columns equal one of `tuples`. */
  async lookup(
    table: Table,
    by: readonly Column[],
    tuples: readonly Tuple[],
    wanted: readonly Column[],
    limit: number,
  ) {
    const sql = new Statement(this.#dialect, true);
    const alias = sql.alias();
    const { from } = sql.matching(table, alias, by, tuples);
    const list = wanted.map((column) => sql.read(alias, column));
    const text = `SELECT DISTINCT ${list.join(", ")} FROM ${from} WHERE ${sql.scan(table, alias, true)} LIMIT ${sql.bind(limit)}`;
    return this.#values(await this.#view.query(text, sql.parameters, true), wanted);
  }

  async exists(table: Table, where: Condition): Promise<boolean> {
    if (where === false) return false;
    const sql = new Statement(this.#dialect);
    const alias = sql.alias();
    const text = `SELECT 1 FROM ${tableName(table)} ${alias} WHERE ${sql.scan(table, alias, where)} LIMIT 1`;
    return (await this.#view.query(text, sql.parameters)).length > 0;
  }

  async count(table: Table, where: Condition): Promise<number> {
    if (where === false) return 0;
    const sql = new Statement(this.#dialect, true);
    const alias = sql.alias();
    const text = `SELECT count(*) FROM ${tableName(table)} ${alias} WHERE ${sql.scan(table, alias, where)} AND ${sql.keyed(table, alias)}`;
    return Number((await this.#view.query(text, sql.parameters, true))[0]![0]);
  }

  /** A window of rows: each has `columns`, and with `keyset` then its value for each sort field. */
  async select(table: Table, selection: RowSelection, window: { offset: number } | { keyset: Tuple | undefined }) {
    const { where, order, columns, limit } = selection;
    if (where === false) return [];
    const sql = new Statement(this.#dialect, true);
    const alias = sql.alias();
    const sorted = "keyset" in window ? order : [];
    const list = [
      ...columns.map((column) => sql.read(alias, column)),
      ...sorted.map((each) => sql.sortValue(each, alias)),
    ];
    const conditions = [sql.scan(table, alias, where), sql.keyed(table, alias)];
    if ("keyset" in window && window.keyset) conditions.push(sql.after(order, window.keyset, alias));
    const offset = "offset" in window && window.offset > 0 ? ` OFFSET ${sql.bind(window.offset)}` : "";
    const text = `SELECT ${list.join(", ")} FROM ${tableName(table)} ${alias} WHERE ${conditions.join(" AND ")} ORDER BY ${sql.orderBy(order, alias)} LIMIT ${sql.bind(limit)}${offset}`;
    const rows = await this.#view.query(text, sql.parameters, true);
    return this.#values(rows, [...columns, ...sorted.map((each) => each.column)]);
  }

  /** The related rows of each parent, in order: each has `columns`, then its parent's place in `parents`. */
  async related(relation: Relation, parents: readonly Tuple[], selection: RowSelection, perParent: number | undefined) {
    const { where, order, columns, limit } = selection;
    if (where === false || parents.length === 0) return [];
    const sql = new Statement(this.#dialect, true);
    const [first, second] = relation.hops;
    const near = sql.alias();
    const alias = second ? sql.alias() : near;
    const { from, position } = sql.matching(first.table, near, first.to, parents);
    const junction = second ? ` JOIN ${tableName(second.table)} ${alias} ON ${sql.joins(second, near, alias)}` : "";
    const source = `FROM ${from}${junction} WHERE ${sql.scan(relation.target, alias, where)} AND ${sql.keyed(relation.target, alias)}`;
    const list = `${columns.map((column, i) => `${sql.read(alias, column)} AS c${i}`).join(", ")}, ${position} AS parent`;
    const sort = sql.orderBy(order, alias);
    const text =
      perParent === undefined
        ? `SELECT ${list} ${source} ORDER BY ${sort}`
        : `SELECT * FROM (SELECT ${list}, row_number() OVER (PARTITION BY ${position} ORDER BY ${sort}) AS place ${source}) ranked WHERE place <= ${sql.bind(perParent)} ORDER BY place`;
    return this.#values(await this.#view.query(`${text} LIMIT ${sql.bind(limit)}`, sql.parameters, true), columns);
  }

  #values(rows: unknown[][], columns: readonly Column[]): Value[][] {
    for (const row of rows) {
      for (let i = 0; i < columns.length; i++)
        row[i] = decode(columns[i]!, this.#dialect.stored(columns[i]!, row[i]), true);
    }
    return rows as Value[][];
  }

  end(): Promise<void> {
    return this.#view.end();
  }
}
