import { setImmediate as nextLoop, setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import { ReplenishError } from "../../../shared/errors.ts";
import { withDeadline } from "../../../shared/deadline.ts";
import { Aborted, commitBatch, type BatchOptions, type WriteOutcome, type Write } from "./batch.ts";
import { Receipts } from "./receipts.ts";

const MAX_ATTEMPTS = 12;

interface Job {
  write: Write;
  alone: boolean;
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

interface WriterOptions extends Omit<BatchOptions, "receipts"> {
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
      const apart = this.#queue.findIndex((job, i) => job.alone || i === this.#options.driver.writes.batchSize);
      await this.#commit(this.#queue.splice(0, apart === -1 ? Infinity : Math.max(apart, 1)));
    }
    this.#draining = undefined;
  }

  async #commit(batch: Job[]): Promise<void> {
    const { driver, log } = this.#options;
    for (let attempt = 1; ; attempt++) {
      let outcomes: WriteOutcome[];
      try {
        const mode = batch[0]!.write.schema ? "schema" : attempt > 1 ? "alone" : "shared";
        const writes = batch.map(({ write }) => write);
        outcomes = await commitBatch(writes, mode, { ...this.#options, receipts: this.receipts });
      } catch (thrown) {
        const error = thrown instanceof Aborted ? thrown.cause : thrown;
        const conflict = driver.writes.isConflict(error);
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

  #translate(error: unknown): unknown {
    const message = this.#options.driver.outage(error);
    if (message === undefined) return error;
    this.outage = { at: Date.now(), message };
    return Object.assign(new ReplenishError("unavailable", message), { cause: error });
  }

  #finish(job: Job, outcome: WriteOutcome): void {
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
