// What each mutation came to, stored in its own transaction so that a retry does nothing.
import type { Failure } from "../../shared/protocol.ts";
import type { Connection, Dialect } from "./driver.ts";
import type { Column } from "./model.ts";
import { Statement } from "./statement.ts";

export type ReceiptKey = readonly [viewer: string, id: string];

const TEXT = { kind: "text", sqlType: "text" } as Column;
const PRUNE_STEP = 5000;

export class Receipts {
  readonly #insert: string;
  readonly #select: string;
  readonly #update: string;
  readonly #prune: string;

  constructor(dialect: Dialect) {
    const table = dialect.own("mutations");
    const [a, b, c] = [1, 2, 3].map((position) => dialect.placeholder(position));
    this.#insert = `INSERT INTO ${table} (viewer, id, refusal) VALUES (${a}, ${b}, ${c}) ON CONFLICT DO NOTHING RETURNING 1`;
    this.#select = `SELECT result, refusal FROM ${table} WHERE viewer = ${a} AND id = ${b}`;
    this.#update = `UPDATE ${table} SET result = ${c} WHERE viewer = ${a} AND id = ${b}`;
    this.#prune = `DELETE FROM ${table} WHERE (viewer, id) IN (SELECT viewer, id FROM ${table} WHERE at < ${a} LIMIT ${PRUNE_STEP}) RETURNING 1`;
  }

  /** Takes the id, or gives what came of it before. Inserting first makes two servers with one id wait for each other. */
  async claim(connection: Connection, key: ReceiptKey): Promise<{ result: string; refusal?: Failure } | undefined> {
    if ((await connection.query(this.#insert, [...key, null])).length > 0) return undefined;
    const [result, refusal] = (await connection.query(this.#select, key))[0] as (string | null)[];
    return { result: result ?? "null", refusal: refusal ? (JSON.parse(refusal) as Failure) : undefined };
  }

  async complete(connection: Connection, key: ReceiptKey, result: string): Promise<void> {
    if (result !== "null") await connection.query(this.#update, [...key, result]);
  }

  async refuse(connection: Connection, key: ReceiptKey, { reason, message, errors }: Failure): Promise<void> {
    await connection.query(this.#insert, [...key, JSON.stringify({ reason, message, errors })]);
  }

  /** Deletes some from before `time`, and says whether more may be left. */
  async prune(connection: Connection, time: number): Promise<boolean> {
    return (await connection.query(this.#prune, [time])).length === PRUNE_STEP;
  }
}

export async function findReceipts(connection: Connection, dialect: Dialect, keys: readonly ReceiptKey[]) {
  const sql = new Statement(dialect);
  const { from, values, position } = dialect.tuples([TEXT, TEXT], keys, "k", sql.bind);
  const text = `SELECT ${position} FROM ${from} ${dialect.joinTuples} ${dialect.own("mutations")} m ON m.viewer = ${values[0]} AND m.id = ${values[1]} WHERE m.refusal IS NULL`;
  return (await connection.query(text, sql.parameters)).map(([place]) => Number(place));
}
