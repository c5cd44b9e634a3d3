import type { Client, Notification, PoolConfig } from "pg";
import type { DataSource } from "typeorm";
import type { SqlConnection } from "../sql-connection.ts";
import { closeClient, isDirect, openClient, textConnection } from "./connection.ts";
import { Lost } from "./errors.ts";

/** How much longer than its time limit a statement may go without a byte in answer before its connection counts as lost. */
const GRACE_MS = 5000;
/** The same for a statement that has no limit. */
const SILENCE_MS = 60_000;
const CHECK_MS = 1000;

/**
 * One open connection. Statements are sent without waiting for earlier answers, and those of one tick share a packet.
 * With a pg that cannot pipeline, they take turns. Once it is `lost`, every statement fails.
 */
export class Pipeline {
  /** False behind a pooler, where nothing that a transaction sets may outlive it. */
  readonly direct: boolean;
  lost = false;
  onSilent = (): void => {};
  onClose = (): void => {};
  onNotification = (_notification: Notification): void => {};
  readonly #client: Client;
  readonly #connection: SqlConnection;
  readonly #pipelined: boolean;
  /** For each statement under way, oldest first: how long it may be silent. */
  readonly #underWay = new Set<{ silenceMs: number }>();
  readonly #timer = setInterval(() => this.#checkSilence(), CHECK_MS).unref();
  #last: Promise<unknown> = Promise.resolve();
  #silentMs = 0;
  #bytesRead = 0;
  #corked = false;

  static async open(source: DataSource, overrides: PoolConfig = {}): Promise<Pipeline> {
    const client = await openClient(source, { ...overrides, pipeline: true } as PoolConfig);
    // The app's pool, its URL or `pg.defaults` may ask for binary results, or for a time limit that is not ours.
    Object.assign(client, { binary: false });
    Object.assign((client as Client & { connectionParameters: object }).connectionParameters, { query_timeout: 0 });
    try {
      return new Pipeline(client, await isDirect(client));
    } catch (error) {
      void closeClient(client);
      throw error;
    }
  }

  private constructor(client: Client, direct: boolean) {
    this.direct = direct;
    this.#client = client;
    this.#connection = textConnection(client);
    this.#pipelined = (client as { pipeline?: boolean }).pipeline === true;
    client.on("notification", (notification) => this.onNotification(notification));
    client.on("error", () => void this.close()).on("end", () => void this.close());
  }

  /** `limitMs` is the statement's time limit, or 0. Having the server enforce it is up to the caller. */
  async send(sql: string, parameters: readonly unknown[] | undefined, limitMs: number): Promise<unknown[][]> {
    if (this.lost) throw new Lost("the connection has ended");
    const statement = { silenceMs: limitMs > 0 ? limitMs + GRACE_MS : SILENCE_MS };
    this.#underWay.add(statement);
    try {
      if (!this.#pipelined) return await this.#inTurn(sql, parameters);
      this.#cork();
      return await this.#connection.query(sql, parameters);
    } catch (error) {
      if (error instanceof Lost) void this.close();
      throw error;
    } finally {
      this.#underWay.delete(statement);
      this.#silentMs = 0;
    }
  }

  async close(): Promise<void> {
    if (this.lost) return;
    this.lost = true;
    clearInterval(this.#timer);
    this.onClose();
    await closeClient(this.#client);
  }

  #inTurn(sql: string, parameters: readonly unknown[] | undefined): Promise<unknown[][]> {
    const rows = this.#last.then(() => this.#connection.query(sql, parameters));
    this.#last = rows.catch(() => {});
    return rows;
  }

  #cork(): void {
    if (this.#corked) return;
    const { stream } = this.#client.connection;
    this.#corked = true;
    stream.cork();
    process.nextTick(() => {
      this.#corked = false;
      stream.uncork();
    });
  }

  /** It counts checks and not the clock, so that a pause of this process is not taken for the server's silence. */
  #checkSilence(): void {
    const [oldest] = this.#underWay;
    const { bytesRead = 0 } = this.#client.connection.stream as { bytesRead?: number };
    this.#silentMs = oldest && bytesRead === this.#bytesRead ? this.#silentMs + CHECK_MS : 0;
    this.#bytesRead = bytesRead;
    if (!oldest || this.#silentMs < oldest.silenceMs) return;
    void this.close();
    this.onSilent();
  }
}
