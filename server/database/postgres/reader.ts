import type { Client, ClientConfig } from "pg";
import { cause, TooSlow, type SqlConnection } from "../sql-connection.ts";
import type { Dialect } from "../dialect.ts";
import type { ReadTransaction } from "../read/read-driver.ts";
import { markLost, postgresConnection, type Pg } from "./connection.ts";

const QUERY_CANCELED = "57014";

const base36 = (number: bigint | string): string => BigInt(number).toString(36);

function parse36(text: string): bigint {
  return Array.from(text).reduce((sum, digit) => sum * 36n + BigInt(Number.parseInt(digit, 36)), 0n);
}

/**
 * Snapshots on one connection, which is made anew after a failure.
 *
 * Sequence numbers are taken before commit, so a lower one can become visible later. A position therefore says
 * which transactions were seen: all below `xmax` but those still open. It also names the newest entry, whose nonce
 * differs in another database, and whose `xmin` differs after a restore from a dump, where transaction ids mean nothing.
 */
export class PostgresReader {
  readonly #connect: () => Client;
  readonly #dialect: Dialect;
  readonly #queryMs: number;
  #client: Client | undefined;

  constructor(pg: Pg, config: ClientConfig, dialect: Dialect, queryMs: number) {
    this.#connect = () => new pg.Client(config);
    this.#dialect = dialect;
    this.#queryMs = queryMs;
  }

  /** Undefined if the log is empty. */
  async view(): Promise<ReadTransaction | undefined> {
    const reused = this.#client !== undefined;
    try {
      return await this.#begin();
    } catch (error) {
      this.close();
      // The connection may have died while idle, with the database already back.
      if (reused) return this.view();
      throw error;
    }
  }

  close(): void {
    void this.#client?.end().catch(() => {});
    this.#client = undefined;
  }

  async #open(): Promise<Client> {
    const client = (this.#client = this.#connect());
    client.on("error", () => {});
    await client.connect().catch(markLost);
    await postgresConnection(client).query(
      `SET timezone = 'UTC'; SET datestyle = 'ISO'; SET bytea_output = 'hex'; SET extra_float_digits = 1; SET jit = off;
       SET statement_timeout = ${this.#queryMs}; SET lock_timeout = ${Math.ceil(this.#queryMs / 2)}`,
    );
    return client;
  }

  async #begin(): Promise<ReadTransaction | undefined> {
    const raw = postgresConnection(this.#client ?? (await this.#open()));
    const changes = this.#dialect.own("changes");
    const check = "nonce::bigint # xmin::text::bigint";
    const [head] = (await raw.query(
      `BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SAVEPOINT reading;
       SELECT seq, ${check}, pg_current_snapshot() FROM ${changes} ORDER BY seq DESC LIMIT 1`,
    )) as [string, string, string][];
    const end = async () => void (await raw.query("ROLLBACK").catch(() => this.close()));
    if (!head) return end().then(() => undefined);

    const [, xmax, open] = head[2].split(":") as [string, string, string];
    const stillOpen = open === "" ? [] : open.split(",").map((id) => BigInt(xmax) - BigInt(id));
    const position = [head[0], head[1], xmax, ...stillOpen].map(base36).join(".");
    const query: SqlConnection["query"] = (sql, parameters, bounded) => this.#query(raw, sql, parameters, bounded);

    const after: ReadTransaction["after"] = async (earlier) => {
      if (earlier === position) return "none";
      if (!/^[\da-z]{1,12}(\.[\da-z]{1,12}){2,2000}$/.test(earlier)) return undefined;
      const [seq, nonce, since, ...behind] = earlier.split(".").map(parse36) as [bigint, bigint, bigint, ...bigint[]];
      if (since > BigInt(xmax) || behind.some((distance) => distance > since)) return undefined;
      const unseen = behind.map((distance) => since - distance);
      const [entry] = (await query(
        `SELECT ${check}, (SELECT value FROM ${this.#dialect.own("meta")} WHERE name = 'pruned') FROM ${changes} WHERE seq = $1`,
        [String(seq)],
      )) as [string, string | null][];
      if (entry?.[0] !== String(nonce)) return undefined;
      const pruned = BigInt(entry[1] ?? -1);
      if (pruned < BigInt(xmax) && [since, ...unseen].some((id) => id <= pruned)) return undefined;
      return (bind) =>
        `(txid >= ${bind(String(since))}::xid8 AND txid < ${bind(xmax)}::xid8 OR txid = ANY(${bind(unseen.map(String))}::xid8[]))`;
    };
    return { position, query, after, end };
  }

  /** A failed statement spoils a transaction. Going back to the savepoint mends it, and keeps its snapshot. */
  async #query(
    raw: SqlConnection,
    sql: string,
    parameters?: readonly unknown[],
    bounded?: boolean,
  ): Promise<unknown[][]> {
    const mend = () => raw.query("ROLLBACK TO reading");
    try {
      return await raw.query(sql, parameters);
    } catch (error) {
      const { code, severity } = cause(error);
      // A migration can outdate the prepared statements, and only a new connection is rid of them.
      if (severity !== "ERROR" || code === "0A000") this.close();
      await mend();
      if (code !== QUERY_CANCELED) throw error;
      if (bounded) throw new TooSlow();
    }
    await raw.query("SET LOCAL statement_timeout = 0");
    return raw.query(sql, parameters).finally(mend);
  }
}
