import type { CustomTypesConfig, QueryArrayResult, QueryConfig, QueryResult, Submittable } from "pg";
import type { DataSource } from "typeorm";
import { ReplenishError } from "../../../shared/errors.ts";
import type { TimeZone } from "../schema/time-zone.ts";
import type { Lease } from "../write/lease.ts";
import type { SqlStatement } from "../write/receipts.ts";
import { TransactionControl } from "../write/transaction-control.ts";
import type { AppHandles, OwnTransaction, Setback } from "../write/write-driver.ts";
import { Lost, sqlState } from "./errors.ts";
import { lendClient } from "./lent-client.ts";
import { HAS_TRIGGERS_OR_RULES, type RowAddresses, type RowStatement } from "./row-address.ts";
import { isLasting, isOrdinary, resetSession, restoreRole, statement, UNLOCK_ALL } from "./session.ts";
import { spellDates } from "./time-zone.ts";
import type { Request, RequestFailed } from "./write-connection.ts";
import type { Pooled, WritePool } from "./write-pool.ts";

const asText = (text: string) => text;
const AS_TEXT = { getTypeParser: () => asText } as unknown as CustomTypesConfig;

export const isConflict = (error: unknown): boolean => /^(40001|40P01)$/.test(sqlState(error) ?? "");
export const isLocked = (error: unknown): boolean => sqlState(error) === "55P03";
/** The errors that a statement prepared before a migration can give, where a new one would not. */
const MAYBE_OUTDATED = /^(0A000|22003|22P02|26000|42804|42883|42P18)/;
const ALREADY_FAILED = "25P02";

/** One of Replenish's own statements, whose rows are arrays of text. */
export const ownQuery = (text: string, values: readonly unknown[] = []) =>
  ({ text, values: values as unknown[], rowMode: "array", types: AS_TEXT }) as QueryConfig;

export interface TransactionOptions {
  source: DataSource;
  pool: WritePool;
  /** BEGIN, and the statements that follow it. */
  opening: readonly string[];
  /** A wait for a lock that lasts this long was ended by Replenish's `lock_timeout`, and is a setback. */
  lockMs: number;
  /** How long to wait for any answer. */
  waitMs: number;
  timeZone: TimeZone | undefined;
  /** Whether the app's statements may be kept prepared. */
  prepare: boolean;
  /** Other writes share it, so a statement that is not plain is refused. */
  onlyPlain: boolean;
  /** Absent where rows should not be asked for by their addresses. */
  addresses: RowAddresses | undefined;
}

/**
 * One write's transaction. Its opening goes out with the first statement, and its receipt with COMMIT, so a write of
 * n statements takes n + 1 round trips.
 */
export class PostgresTransaction implements OwnTransaction {
  setback: Setback | undefined;
  readonly #pooled: Pooled;
  readonly #options: TransactionOptions;
  #state: "unopened" | "open" | "closed" = "unopened";
  /** The request under way. pg is given one at a time. */
  #latest: Promise<unknown> | undefined;
  /** The error after which PostgreSQL refuses all statements but a rollback. */
  #failure: unknown;
  /** The error of the opening. No transaction may be open, so nothing more may be run. */
  #unopenable: unknown;
  /** What the app's statements may have left on the connection. */
  #left: "nothing" | "unknown" | "lasting" = "nothing";
  #ownTimeout = false;
  /** The row whose address was looked up, until the write changes anything. */
  #addressed: RowStatement | undefined;

  constructor(pooled: Pooled, options: TransactionOptions) {
    this.#pooled = pooled;
    this.#options = options;
  }

  get plain(): boolean {
    return this.#left === "nothing";
  }

  query = async (text: string, values: readonly unknown[] = []): Promise<unknown[][]> => {
    const result = await this.#send({ last: ownQuery(text, values) });
    return ([result].flat().at(-1) as QueryArrayResult).rows;
  };

  lend(lease: Lease): AppHandles {
    const { source, opening } = this.#options;
    const control = new TransactionControl(["ROLLBACK AND CHAIN", ...opening.slice(1)].join("; "));
    const connection = lendClient(this.#pooled.connection.client, lease, {
      run: (config) => this.#run({ ...config, text: control.rewrite(config.text) }),
      stream: (stream) => this.#stream(stream),
    });
    const runner = source.createQueryRunner("master");
    runner.connect = () => Promise.resolve(connection);
    return { runner, connection };
  }

  async commit(last?: SqlStatement): Promise<void> {
    if (this.#state === "unopened" && !last) return void (this.#state = "closed");
    const { settings } = this.#pooled.session;
    const cleanup =
      this.#left === "nothing"
        ? []
        : this.#needsReset && settings
          ? resetSession(settings)
          : restoreRole(this.#pooled.session);
    const leading = [...cleanup, ...(last ? [last] : [])];
    // The app has caught an error and gone on, with no savepoint to go back to. That error is why nothing is stored.
    const failure = this.#failure;
    // Silence from here on may hide a commit, which only sending the write again can tell.
    this.#ownTimeout = false;
    const { command } = await this.#send({ leading, last: { text: "COMMIT" } }).catch((error: unknown) => {
      throw sqlState(error) === ALREADY_FAILED ? failure : error;
    });
    this.#state = "closed";
    if (command !== "COMMIT") throw failure ?? new Error("PostgreSQL rolled the transaction back");
  }

  async rollback(): Promise<void> {
    const wasOpen = this.#state === "open";
    this.#state = "closed";
    this.#unopenable = undefined;
    if (!wasOpen) return;
    // A rollback undoes settings and temporary tables, but keeps advisory locks that were taken for the session.
    await this.#send(
      this.#needsReset
        ? { leading: [statement("ROLLBACK")], last: { text: UNLOCK_ALL } }
        : { last: { text: "ROLLBACK" } },
    );
  }

  async end(committed: boolean): Promise<void> {
    const clean =
      committed ||
      (await this.rollback().then(
        () => true,
        () => false,
      ));
    this.#options.pool.give(this.#pooled, !clean || (this.#needsReset && !this.#pooled.session.settings));
  }

  /** Behind a pooler the session is shared with others, and is reset only when there is no doubt. */
  get #needsReset(): boolean {
    return this.#left === "lasting" || (this.#left === "unknown" && this.#pooled.connection.direct);
  }

  #run(config: QueryConfig): Promise<QueryResult> {
    const { text, values } = config;
    if (!isOrdinary(text)) {
      if (this.#options.onlyPlain) return Promise.reject(this.#notPlain());
      this.#left = this.#left === "lasting" || isLasting(text) ? "lasting" : "unknown";
      this.#ownTimeout ||= /statement_timeout/i.test(text);
    }
    const spelt = values?.map((value) => spellDates(value, this.#options.timeZone));
    // What a name in a statement stands for may depend on what the write has set.
    const prepare = this.#options.prepare && this.#left === "nothing" && spelt !== undefined && spelt.length > 0;
    const last = { ...config, values: spelt, rows: undefined } as QueryConfig;
    return this.#inTurn(async () => {
      const row = this.#addressedBy(last);
      const narrowed = row && (await this.#request({ last: { ...last, text: row.narrowed }, prepare }, row));
      if (narrowed?.rowCount) return narrowed;
      if (row && !text.startsWith("SELECT")) await this.#requireRepeatable(row);
      return this.#request({ last, prepare });
    });
  }

  /** Has the whole write run again if a narrowed statement that changed no row may have done something else. */
  async #requireRepeatable({ table }: RowStatement): Promise<void> {
    const { rowCount } = await this.#request({ last: ownQuery(HAS_TRIGGERS_OR_RULES, [table]), prepare: true });
    if (!rowCount) return;
    const error = new Error("this run of the write is rolled back, and it will be run again");
    this.setback ??= { kind: "outdated", error };
    throw error;
  }

  #notPlain(): Error {
    const error = new Error("this statement needs a transaction of its own, so the write will be run again");
    this.setback ??= { kind: "outdated", error };
    return error;
  }

  /** The statement's row, if its address is known or can still be looked up. */
  #addressedBy(query: QueryConfig): RowStatement | undefined {
    const known = this.#addressed;
    const first = this.#state === "unopened";
    const row = this.#left === "nothing" && (first || known) ? this.#options.addresses?.recognize(query) : undefined;
    const usable = first || (row?.table === known?.table && row?.key === known?.key) ? row : undefined;
    this.#addressed = query.text.startsWith("SELECT") ? (known ?? usable) : undefined;
    return usable;
  }

  async #stream(stream: Submittable): Promise<void> {
    const { connection } = this.#pooled;
    const driven = stream as Submittable & Record<"handleError" | "handleReadyForQuery", (...given: unknown[]) => void>;
    if (this.#left === "nothing") this.#left = "unknown";
    try {
      if (this.#options.onlyPlain) throw this.#notPlain();
      await this.query("SELECT");
    } catch (error) {
      return driven.handleError(error, (connection.client as unknown as { connection: unknown }).connection);
    }
    const submit = () =>
      new Promise<void>((resolve) => {
        for (const name of ["handleError", "handleReadyForQuery"] as const) {
          const handle = driven[name].bind(driven);
          driven[name] = (...given) => {
            if (name === "handleError") this.#note(given[0], false, 0);
            resolve();
            handle(...given);
          };
        }
        connection.client.query(stream);
      });
    // A stream that is never read to its end looks like a silent connection, but sending the write again is no use.
    this.#ownTimeout = true;
    await this.#inTurn(() => connection.watched(this.#options.waitMs, submit()));
  }

  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#latest ? this.#latest.then(work) : work();
    const forget = () => void (this.#latest === latest && (this.#latest = undefined));
    const latest: Promise<void> = (this.#latest = result.then(forget, forget));
    return result;
  }

  #send(request: Omit<Request, "waitMs">): Promise<QueryResult> {
    return this.#inTurn(() => this.#request(request));
  }

  /** Opens the transaction too, if this is its first request. `row` is given if the statement is narrowed to it. */
  async #request(request: Omit<Request, "waitMs">, row?: RowStatement): Promise<QueryResult> {
    if (this.#unopenable) throw this.#unopenable;
    if (this.#state !== "unopened") return this.#exchange(request);
    this.#state = "open";
    const opening = [...(row?.lookup ?? []), ...this.#options.opening.map(statement)];
    // Text with several statements cannot share a round trip.
    const apart = request.last.text.includes(";") && !request.last.values?.length;
    if (!apart) return this.#exchange({ ...request, leading: [...opening, ...(request.leading ?? [])] }, true, row);
    await this.#exchange({ leading: opening, last: { text: "" } }, true, row);
    return this.#exchange(request);
  }

  async #exchange(request: Omit<Request, "waitMs">, opens = false, row?: RowStatement): Promise<QueryResult> {
    const began = performance.now();
    try {
      return await this.#pooled.connection.send({ ...request, waitMs: this.#options.waitMs });
    } catch (thrown) {
      const { error, inLeading, wasPrepared } = thrown as RequestFailed;
      this.#note(error, wasPrepared, performance.now() - began);
      if (opens && inLeading) this.#unopenable = error;
      if (row && inLeading && !this.setback) {
        // The next run leaves the lookup out, so that the app gets its own statement's error, if there is one.
        this.setback = { kind: "outdated", error };
        if (/^(21|42)/.test(sqlState(error) ?? "")) this.#options.addresses?.giveUp(row.table);
      }
      throw Object.assign(error, { query: request.last.text });
    }
  }

  #note(error: unknown, wasPrepared: boolean, tookMs: number): void {
    const state = sqlState(error);
    if (error instanceof Lost) {
      // If the write has lifted its own time limit, silence more likely means that it is slow.
      const slow = this.#ownTimeout && this.#pooled.connection.silent;
      const told = slow ? new ReplenishError("internal", "the write took too long and was rolled back") : error;
      this.setback = this.setback?.kind === "lost" ? this.setback : { kind: "lost", error: told };
    } else if (isConflict(error)) this.setback ??= { kind: "conflict", error };
    else if (isLocked(error) && tookMs >= this.#options.lockMs - 1) this.setback ??= { kind: "locked", error };
    else if (wasPrepared && MAYBE_OUTDATED.test(state ?? "")) this.setback ??= { kind: "outdated", error };
    if (state !== undefined && state !== ALREADY_FAILED) this.#failure = error;
  }
}
