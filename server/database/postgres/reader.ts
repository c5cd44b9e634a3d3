import type { DataSource } from "typeorm";
import { Lost } from "./errors.ts";
import { Pipeline } from "./pipeline.ts";

/** The settings that decide how values are spelled and how long statements may take, whatever the role's defaults are. */
function settings(queryMs: number): string[] {
  return [
    "client_encoding = 'UTF8'",
    "timezone = 'UTC'",
    "datestyle = 'ISO, MDY'",
    "intervalstyle = 'postgres'",
    "bytea_output = 'hex'",
    "extra_float_digits = 1",
    "standard_conforming_strings = on",
    "array_nulls = on",
    "transform_null_equals = off",
    "quote_all_identifiers = off",
    "gin_fuzzy_search_limit = 0",
    "exit_on_error = off",
    "jit = off",
    `statement_timeout = ${Math.ceil(queryMs)}`,
    `lock_timeout = ${Math.ceil(queryMs / 2)}`,
  ];
}

/** One reading connection, for one transaction at a time. It connects when first used, and again after a failure. */
export class PostgresReader {
  /** The time limit that statements have unless a transaction sets another. */
  readonly queryMs: number;
  readonly #source: DataSource;
  readonly #onSilent: () => void;
  readonly #settings: string[];
  readonly #localSettings: string;
  #pipeline: Pipeline | undefined;
  #opening: Promise<Pipeline> | undefined;
  /** Set while the last transaction's ROLLBACK waits to see whether it can travel with the next one's BEGIN. */
  #rollback: NodeJS.Immediate | undefined;
  #closed = false;

  constructor(source: DataSource, queryMs: number, onSilent: () => void) {
    this.queryMs = Math.ceil(queryMs);
    this.#source = source;
    this.#onSilent = onSilent;
    this.#settings = settings(queryMs);
    this.#localSettings = this.#settings.map((setting) => `SET LOCAL ${setting}; `).join("");
  }

  /** The connection, if it is open. */
  get pipeline(): Pipeline | undefined {
    return this.#pipeline?.lost ? undefined : this.#pipeline;
  }

  async connect(): Promise<Pipeline> {
    return this.pipeline ?? (this.#opening ??= this.#open().finally(() => (this.#opening = undefined)));
  }

  /** Starts a transaction, with the savepoint `reading`. Its snapshot is taken by the next statement. */
  begin(pipeline: Pipeline): Promise<unknown> {
    const rollback = this.#takeRollback() ? "ROLLBACK; " : "";
    const local = pipeline.direct ? "" : this.#localSettings;
    const sql = `${rollback}BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; ${local}SAVEPOINT reading`;
    return pipeline.send(sql, undefined, this.queryMs);
  }

  rollBack(): void {
    this.#rollback ??= setImmediate(() => this.#sendRollback());
  }

  /** Runs one statement between transactions. */
  async query(sql: string, parameters?: readonly unknown[]): Promise<unknown[][]> {
    const pipeline = this.pipeline ?? (await this.connect());
    this.#sendRollback();
    return pipeline.send(sql, parameters, this.queryMs);
  }

  /** Drops the connection. The next use opens another. */
  async disconnect(): Promise<void> {
    this.#takeRollback();
    await this.#pipeline?.close();
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#sendRollback();
    await this.disconnect();
  }

  #takeRollback(): boolean {
    const due = this.#rollback !== undefined;
    clearImmediate(this.#rollback);
    this.#rollback = undefined;
    return due;
  }

  #sendRollback(): void {
    const { pipeline } = this;
    if (this.#takeRollback()) pipeline?.send("ROLLBACK", undefined, this.queryMs).catch(() => pipeline.close());
  }

  async #open(): Promise<Pipeline> {
    if (this.#closed) throw new Lost("the database has been closed");
    const pipeline = await Pipeline.open(this.#source);
    try {
      const sql = this.#settings.map((setting) => `SET ${setting}`).join("; ");
      if (pipeline.direct) await pipeline.send(sql, undefined, this.queryMs);
      if (this.#closed) throw new Lost("the database has been closed");
    } catch (error) {
      await pipeline.close();
      throw error;
    }
    this.#takeRollback();
    pipeline.onSilent = this.#onSilent;
    return (this.#pipeline = pipeline);
  }
}
