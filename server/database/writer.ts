import { setImmediate as nextLoop, setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import type { DataSource } from "typeorm";
import { ReplenishError } from "../../shared/errors.ts";
import type { TransactionContext } from "../app/viewer.ts";
import { withDeadline } from "../deadline.ts";
import type { Connection, Driver, Writing } from "./driver.ts";
import { Lease } from "./lease.ts";
import type { Table } from "./model.ts";
import { Receipts, type ReceiptKey } from "./receipts.ts";
import { violationError } from "./violations.ts";

const MAX_ATTEMPTS = 12;
/** After this long a batch takes no further write, so that those in it get their answer. */
const BATCH_MS = 50;
/** A retry of these must not be applied after the same client's later writes, so they are remembered. */
const FINAL = new Set(["invalid", "forbidden", "not_found"]);

export interface Write<T = unknown> {
  run(context: TransactionContext, connection: Connection): T | Promise<T>;
  /** Makes it apply once. `run` must then give JSON text. */
  receipt?: ReceiptKey;
  /** It changes Replenish's own objects, and has a transaction to itself. */
  schema?: boolean;
  /** Called each time before it may be applied. */
  starting?(): void;
}

interface Job {
  write: Write;
  alone: boolean;
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

type Outcome = { value: unknown; afterCommit: (() => unknown)[] } | { error: unknown };

/** A write's failure has ended the transaction that it shared. */
class Aborted extends Error {}

interface WriterOptions {
  source: DataSource;
  driver: Driver;
  tables: readonly Table[];
  timeoutMs: number;
  log: Logger;
  committed(writes: number): void;
}

/** The one queue of writes. Those that wait share a commit, each in its own savepoint. */
export class Writer {
  readonly receipts: Receipts;
  /** The last time that the database could not take a write, unless it has taken one since. */
  outage: { at: number; message: string } | undefined;
  readonly #options: WriterOptions;
  readonly #queue: Job[] = [];
  readonly #afterCommit = new Set<Promise<unknown>>();
  #draining: Promise<void> | undefined;
  #closed = false;

  constructor(options: WriterOptions) {
    this.#options = options;
    this.receipts = new Receipts(options.driver.dialect);
  }

  submit<T>(write: Write<T>): Promise<T> {
    if (this.#closed) return Promise.reject(new ReplenishError("unavailable", "the server is shutting down"));
    return new Promise<T>((resolve, reject) => {
      this.#queue.push({ write, alone: write.schema === true, resolve, reject });
      this.#draining ??= this.#drain();
    });
  }

  /** Finishes what is queued, and gives work that was put off until after commit one time limit to end. */
  async close(): Promise<void> {
    await this.#draining;
    await withDeadline(Promise.all(this.#afterCommit), this.#options.timeoutMs, () => undefined).catch(() => {});
    this.#closed = true;
    await this.#draining;
  }

  async #drain(): Promise<void> {
    while (this.#queue.length > 0) {
      // Lets the writes that have already reached the process join this batch.
      await nextLoop();
      const apart = this.#queue.findIndex((job, i) => job.alone || i === this.#options.driver.batchSize);
      await this.#commit(this.#queue.splice(0, apart === -1 ? Infinity : Math.max(apart, 1)));
    }
    this.#draining = undefined;
  }

  async #commit(batch: Job[]): Promise<void> {
    const { driver, log } = this.#options;
    for (let attempt = 1; ; attempt++) {
      let outcomes: Outcome[];
      try {
        outcomes = await this.#transact(batch, batch[0]!.write.schema ? "schema" : attempt > 1 ? "alone" : "shared");
      } catch (thrown) {
        const error = thrown instanceof Aborted ? thrown.cause : thrown;
        const conflict = driver.isConflict(error);
        if (conflict && attempt < MAX_ATTEMPTS) {
          await sleep(Math.random() * Math.min(2 ** attempt, 100));
          continue;
        }
        if (thrown instanceof Aborted && batch.length > 1 && !conflict) {
          // One of them spoilt the commit, by a deferred constraint, say. Apart, only that one fails.
          this.#queue.unshift(...batch.map((job) => ({ ...job, alone: true })));
          return;
        }
        const failure = conflict
          ? new ReplenishError("unavailable", "the write kept conflicting with others")
          : this.#translate(error);
        if (!(error instanceof ReplenishError)) log.warn({ err: error }, "a write could not be committed");
        for (const job of batch) job.reject(failure);
        return;
      }
      this.#options.committed(outcomes.length);
      outcomes.forEach((outcome, i) => this.#finish(batch[i]!, outcome));
      this.#queue.unshift(...batch.slice(outcomes.length));
      return;
    }
  }

  /** The outcomes of the first few of `batch`, or all, once committed. */
  async #transact(batch: Job[], mode: "shared" | "alone" | "schema"): Promise<Outcome[]> {
    const writing = await this.#options.driver.begin(mode);
    let committed = false;
    try {
      const outcomes: Outcome[] = [];
      const deadline = performance.now() + BATCH_MS;
      for (const { write } of batch) {
        outcomes.push(await this.#apply(write, writing));
        if (performance.now() > deadline) break;
      }
      await writing.query("COMMIT").catch(async (error: unknown) => {
        // If the connection was lost, the commit may have happened, so nothing may be run again.
        if (this.#options.driver.outage(error)) throw error;
        throw new Aborted("commit failed", { cause: (await this.#violation(error, writing)) ?? error });
      });
      committed = true;
      return outcomes;
    } finally {
      await writing.end(committed);
    }
  }

  async #apply(write: Write, writing: Writing): Promise<Outcome> {
    const { source, driver, timeoutMs } = this.#options;
    const { receipt } = write;
    const afterCommit: (() => unknown)[] = [];
    write.starting?.();
    await writing.query("SAVEPOINT replenish");
    const lease = new Lease(source, writing);
    try {
      const earlier = receipt && (await this.receipts.claim(writing, receipt));
      let value: unknown = earlier?.result;
      if (!earlier) {
        const context: TransactionContext = { db: lease.manager, afterCommit: (work) => void afterCommit.push(work) };
        const running = Promise.resolve(write.run(context, writing));
        const late = () => new ReplenishError("internal", `the write took over ${timeoutMs} ms and was rolled back`);
        value = await (write.schema ? running : withDeadline(running, timeoutMs, late));
        await lease.end();
        if (receipt) await this.receipts.complete(writing, receipt, value as string);
      }
      await writing.query("RELEASE replenish");
      const refusal = earlier?.refusal;
      return refusal
        ? { error: new ReplenishError(refusal.reason, refusal.message, refusal.errors) }
        : { value, afterCommit };
    } catch (thrown) {
      await lease.end();
      const conflict = [thrown, ...lease.errors].find((each) => driver.isConflict(each));
      if (conflict) throw conflict;
      const error = (await this.#violation(thrown, writing)) ?? thrown;
      await writing.query("ROLLBACK TO replenish").catch((lost: unknown) => {
        throw driver.outage(lost) ? lost : new Aborted("rolled back", { cause: error });
      });
      if (receipt && error instanceof ReplenishError && FINAL.has(error.reason))
        await this.receipts.refuse(writing, receipt, error);
      await writing.query("RELEASE replenish");
      return { error };
    }
  }

  async #violation(error: unknown, writing: Writing): Promise<ReplenishError | undefined> {
    const violation = await this.#options.driver.explain(error, writing);
    return violation && violationError(violation, this.#options.tables);
  }

  #translate(error: unknown): unknown {
    const message = this.#options.driver.outage(error);
    if (message === undefined) return error;
    this.outage = { at: Date.now(), message };
    return Object.assign(new ReplenishError("unavailable", message), { cause: error });
  }

  #finish(job: Job, outcome: Outcome): void {
    if ("error" in outcome) return job.reject(this.#translate(outcome.error));
    if (job.write.receipt) this.outage = undefined;
    job.resolve(outcome.value);
    for (const work of outcome.afterCommit) {
      const running: Promise<unknown> = Promise.resolve()
        .then(work)
        .catch((error: unknown) => this.#options.log.error({ err: error }, "work after a commit failed"))
        .finally(() => this.#afterCommit.delete(running));
      this.#afterCommit.add(running);
    }
  }
}
