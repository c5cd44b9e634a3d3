import type { Notification } from "pg";
import type { DataSource } from "typeorm";
import type { SqlConnection } from "../sql-connection.ts";
import { Lost } from "./errors.ts";
import { Pipeline } from "./pipeline.ts";

const RETRY_MS = 500;
const STATEMENT_MS = 5000;
/** Servers greet each other every two seconds. After this long with no word, this one is taken to be alone. */
const ALONE_MS = 10_000;

/** NOTIFY holds a lock on the whole cluster until its commit is done, so that commit must not wait for a disk. */
const SETTINGS = `SET synchronous_commit = off; SET default_transaction_read_only = off; SET bytea_output = 'hex';
  SET default_transaction_isolation = 'read committed'; SET statement_timeout = ${STATEMENT_MS}`;

const IDENTITY = "SELECT current_database(), extract(epoch FROM pg_postmaster_start_time())";

const firstRow = async (pipeline: Pipeline, sql: string) => (await pipeline.send(sql, [], STATEMENT_MS))[0]!.join();
const backendOf = (pipeline: Pipeline) => firstRow(pipeline, "SELECT pg_backend_pid()");

/**
 * Whether a pooler is in session mode, found out without leaving anything behind in a session. In transaction mode it
 * either gives one client different backends, or two clients the same one.
 */
async function keepsSessions(one: Pipeline, other: Pipeline): Promise<boolean> {
  const own = await backendOf(one);
  for (let round = 0; round < 4; round++) {
    if ((await backendOf(one)) !== own || (await backendOf(other)) === own) return false;
  }
  return true;
}

/** The one connection on which a server hears from the others and writes to them. It reconnects by itself. */
export class Notifications implements SqlConnection {
  /** False behind a pooler in transaction mode: this server can then send, and hears nothing. */
  canListen = true;
  readonly #source: DataSource;
  readonly #directUrl: string | undefined;
  readonly #listeners = new Map<string, (payload: string) => void>();
  #pipeline: Pipeline | undefined;
  #retry: NodeJS.Timeout | undefined;
  #heardAt = -Infinity;
  #closed = false;

  constructor(source: DataSource, directUrl: string | undefined) {
    this.#source = source;
    this.#directUrl = directUrl;
  }

  /** Whether another server has been heard from lately. */
  get hasPeers(): boolean {
    return performance.now() - this.#heardAt < ALONE_MS;
  }

  async start(): Promise<void> {
    const pipeline = await this.#open().catch((error: Error) => {
      if (this.#directUrl === undefined) throw error;
      const { message, code } = Object(error.cause) as NodeJS.ErrnoException;
      throw new Error(`cannot connect to \`directUrl\`: ${message || code}`, { cause: error });
    });
    try {
      if (this.#directUrl !== undefined) await this.#checkDatabase(pipeline);
      if (!pipeline.direct) {
        const other = await this.#open();
        this.canListen = await keepsSessions(pipeline, other).finally(() => other.close());
      }
      await this.#use(pipeline);
    } catch (error) {
      await pipeline.close();
      throw error;
    }
  }

  /** `listener` is not called for what this server sends. The channel's name must need no escaping. */
  async listen(channel: string, listener: (payload: string) => void): Promise<void> {
    this.#listeners.set(channel, listener);
    // If this fails, the next connection listens.
    if (this.canListen) await this.query(`LISTEN "${channel}"`).catch(() => {});
  }

  /** It fails at once while there is no connection. */
  readonly query: SqlConnection["query"] = async (sql, parameters) => {
    if (!this.#pipeline) throw new Lost("there is no connection");
    return this.#pipeline.send(sql, parameters, STATEMENT_MS);
  };

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#retry);
    await this.#pipeline?.close();
  }

  #open(): Promise<Pipeline> {
    return Pipeline.open(this.#source, this.#directUrl === undefined ? {} : { connectionString: this.#directUrl });
  }

  async #checkDatabase(pipeline: Pipeline): Promise<void> {
    const usual = await Pipeline.open(this.#source);
    const expected = await firstRow(usual, IDENTITY).finally(() => usual.close());
    if ((await firstRow(pipeline, IDENTITY)) !== expected)
      throw new Error("`directUrl` leads to another database than `database` does");
  }

  async #use(pipeline: Pipeline): Promise<void> {
    if (this.canListen) {
      const own = Number(await backendOf(pipeline));
      pipeline.onNotification = ({ processId, channel, payload = "" }: Notification) => {
        if (processId === own) return;
        this.#heardAt = performance.now();
        this.#listeners.get(channel)?.(payload);
      };
      const listens = Array.from(this.#listeners.keys(), (channel) => `; LISTEN "${channel}"`);
      await pipeline.send(SETTINGS + listens.join(""), [], STATEMENT_MS);
    }
    if (this.#closed || pipeline.lost) throw new Lost("the connection has ended");
    this.#pipeline = pipeline;
    pipeline.onClose = () => this.#reconnect();
  }

  #reconnect(): void {
    this.#pipeline = undefined;
    if (this.#closed) return;
    const attempt = async () => {
      const pipeline = await this.#open();
      await this.#use(pipeline).catch(async (error: unknown) => {
        await pipeline.close();
        throw error;
      });
    };
    this.#retry = setTimeout(() => void attempt().catch(() => this.#reconnect()), RETRY_MS * (0.5 + Math.random()));
  }
}
