// The connections on which writes run. They are apart from TypeORM's pool, so nothing that is set on them gets there.
import type { ClientBase, Pool, PoolClient, Query, QueryConfig } from "pg";
import type { DataSource } from "typeorm";
import { rememberingText } from "../schema/exact-times.ts";
import type { TimeZone } from "../schema/time-zone.ts";
import type { SqlStatement } from "../write/receipts.ts";
import { isDirect, pgOf } from "./connection.ts";
import { Lost } from "./errors.ts";
import { roundTripClass } from "./round-trip.ts";
import { settingsIn, statement, type Session } from "./session.ts";
import { timestampListParser, timestampParser } from "./time-zone.ts";
import { WriteConnection } from "./write-connection.ts";

const TEXT_LIST = 1009;
const TIMESTAMP = 1114;
const TIMESTAMP_LIST = 1115;
const TIMESTAMPTZ = 1184;

export interface WritePoolOptions {
  size: number;
  /** `name = value`, for each setting that writes need. A direct connection gets them once. */
  settings: readonly string[];
  timeZone: TimeZone | undefined;
  /** How long to wait for the answer to a quick statement. */
  quickMs: number;
}

export interface Pooled {
  connection: WriteConnection;
  session: Session;
}

export class WritePool {
  readonly #pool: Pool;
  readonly #options: WritePoolOptions;
  readonly #RoundTrip: ReturnType<typeof roundTripClass>;
  readonly #known = new WeakMap<ClientBase, Pooled>();
  /** What has been run on each client that is still being set up. */
  readonly #setup = new WeakMap<ClientBase, SqlStatement[]>();
  #lostAt = -Infinity;

  constructor(source: DataSource, options: WritePoolOptions) {
    const { pg, pool, config } = pgOf(source);
    this.#options = options;
    this.#RoundTrip = roundTripClass((pg as unknown as { Query: typeof Query }).Query);
    const setup = this.#setup;
    const Base = ((pool.options as { Client?: unknown }).Client ?? pg.Client) as typeof pg.Client;
    class Recording extends Base {
      constructor(...given: ConstructorParameters<typeof pg.Client>) {
        super(...given);
        setup.set(this, []);
      }
    }
    Recording.prototype.query = function (this: ClientBase, ...given: [string | QueryConfig, unknown?]) {
      const [first, second] = given;
      setup.get(this)?.push({
        text: String(typeof first === "string" ? first : first.text),
        values: Array.isArray(second) ? second : ((first as QueryConfig).values ?? []),
      });
      return Base.prototype.query.apply(this, given as never) as never;
    };
    const own = { max: options.size, Client: Recording, pipeline: false, query_timeout: undefined };
    this.#pool = new pg.Pool({ ...config, ...own });
    this.#pool.on("error", () => {});
    for (const listener of pool.listeners("connect")) this.#pool.on("connect", listener as () => void);
  }

  async take(): Promise<Pooled> {
    for (;;) {
      const client = await this.#pool.connect().catch((error: unknown) => Promise.reject(new Lost(error)));
      const known = this.#known.get(client);
      if (!known) return this.#prepare(client);
      const { connection } = known;
      // What has cut one connection off, as a firewall or a failover does, has probably cut the idle ones off too.
      if (!connection.lost && connection.answeredAt > this.#lostAt) {
        connection.names.expire();
        return known;
      }
      connection.drop(new Error("another connection was lost"));
      client.release(true);
    }
  }

  /** With `discard`, the connection is closed. */
  give({ connection }: Pick<Pooled, "connection">, discard = false): void {
    if (connection.lost) this.#lostAt = performance.now();
    connection.client.release(discard || connection.lost !== undefined);
  }

  close(): Promise<void> {
    return this.#pool.end();
  }

  async #prepare(client: PoolClient): Promise<Pooled> {
    const connection = new WriteConnection(client, this.#RoundTrip);
    try {
      const session = await connection.watched(this.#options.quickMs, this.#setUp(connection));
      this.#known.set(client, { connection, session });
      return { connection, session };
    } catch (error) {
      this.give({ connection }, true);
      throw connection.lost ?? error;
    }
  }

  async #setUp(connection: WriteConnection): Promise<Session> {
    const { client } = connection;
    const { settings, timeZone } = this.#options;
    const parserOf = (type: number) => client.getTypeParser(type) as (text: string) => unknown;
    const parse = timestampParser(parserOf(TIMESTAMPTZ), timeZone);
    client.setTypeParser(TIMESTAMP, rememberingText(parse));
    client.setTypeParser(TIMESTAMPTZ, rememberingText(parserOf(TIMESTAMPTZ)));
    client.setTypeParser(TIMESTAMP_LIST as number, timestampListParser(parserOf(TEXT_LIST), parse));

    const { rows } = await client.query<{ role: string }>("SELECT pg_catalog.current_setting('role') AS role");
    const fromApp = settingsIn(this.#setup.get(client)!.filter(({ text }) => !text.endsWith("AS role")));
    this.#setup.delete(client);
    connection.direct = await isDirect(client);
    const own = connection.direct ? settings.map((setting) => `SET ${setting}`) : [];
    if (own.length > 0) await client.query(own.join("; "));
    return { role: rows[0]!.role, settings: fromApp && [...fromApp, ...own.map(statement)] };
  }
}
