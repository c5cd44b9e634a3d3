// What each mutation came to, stored in its own transaction so that a retry does nothing.
import type { Failure } from "../../../shared/protocol.ts";
import type { SqlConnection } from "../sql-connection.ts";
import type { Dialect } from "../dialect.ts";
import type { Column } from "../schema/model.ts";
import { Statement } from "../read/statement.ts";

export type ReceiptKey = readonly [viewer: string, id: string];

/** A result as JSON, or a refusal that a retry must get again. */
export type Receipt = { result: string } | { refusal: Failure };

const TEXT = { kind: "text", sqlType: "text" } as Column;
const PRUNE_STEP = 5000;

/** The statements take all of a commit's receipts at once: each one is a round trip to PostgreSQL. */
export class Receipts {
  readonly #dialect: Dialect;
  readonly #table: string;

  constructor(dialect: Dialect) {
    this.#dialect = dialect;
    this.#table = dialect.own("mutations");
  }

  /** Takes these ids, and says whether all were free. Inserting first makes two servers with one id wait for each other. */
  async claim(connection: SqlConnection, keys: readonly ReceiptKey[]): Promise<boolean> {
    const insert = (given: string) =>
      `INSERT INTO ${this.#table} (viewer, id) ${given} ON CONFLICT DO NOTHING RETURNING 1`;
    return (await this.#run(connection, keys, insert)).length === keys.length;
  }

  /** For each key, its receipt if it has one. */
  async find(connection: SqlConnection, keys: readonly ReceiptKey[]): Promise<(Receipt | undefined)[]> {
    const found: (Receipt | undefined)[] = keys.map(() => undefined);
    const sql = new Statement(this.#dialect);
    const { from, values, position } = this.#dialect.tuples([TEXT, TEXT], keys, "k", sql.bind);
    const text = `SELECT ${position}, m.result, m.refusal FROM ${from} ${this.#dialect.joinTuples} ${this.#table} m ON m.viewer = ${values[0]} AND m.id = ${values[1]}`;
    for (const [place, result, refusal] of (await connection.query(text, sql.parameters)) as (string | null)[][])
      found[Number(place)] = refusal ? { refusal: JSON.parse(refusal) as Failure } : { result: result ?? "null" };
    return found;
  }

  /** Fills in claimed ids, and frees those that have no receipt. */
  async settle(
    connection: SqlConnection,
    claimed: readonly (readonly [ReceiptKey, Receipt | undefined])[],
  ): Promise<void> {
    const filled = claimed.flatMap(([key, receipt]) => {
      if (receipt && "refusal" in receipt) return [[...key, null, JSON.stringify(receipt.refusal)]];
      return receipt && receipt.result !== "null" ? [[...key, receipt.result, null]] : [];
    });
    // An UPDATE would count as a read, and so conflict with other servers' claims.
    const fill = (given: string) =>
      `INSERT INTO ${this.#table} (viewer, id, result, refusal) ${given} ON CONFLICT (viewer, id) DO UPDATE SET result = excluded.result, refusal = excluded.refusal`;
    await this.#run(connection, filled, fill);
    const freed = claimed.flatMap(([key, receipt]) => (receipt ? [] : [key]));
    await this.#run(connection, freed, (given) => `DELETE FROM ${this.#table} WHERE (viewer, id) IN (${given})`);
  }

  /** `statement` is given a SELECT of the rows. */
  async #run(
    connection: SqlConnection,
    rows: readonly (readonly (string | null)[])[],
    statement: (given: string) => string,
  ) {
    if (!rows[0]) return [];
    const sql = new Statement(this.#dialect);
    const { from, values } = this.#dialect.tuples(
      rows[0].map(() => TEXT),
      rows,
      "k",
      sql.bind,
    );
    return connection.query(statement(`SELECT ${values.join(", ")} FROM ${from} WHERE 1=1`), sql.parameters);
  }

  /** Deletes some from before `time`, and says whether more may be left. */
  async prune(connection: SqlConnection, time: number): Promise<boolean> {
    const old = `SELECT viewer, id FROM ${this.#table} WHERE at < ${this.#dialect.placeholder(1)} LIMIT ${PRUNE_STEP}`;
    return (
      (await connection.query(`DELETE FROM ${this.#table} WHERE (viewer, id) IN (${old}) RETURNING 1`, [time]))
        .length === PRUNE_STEP
    );
  }
}
