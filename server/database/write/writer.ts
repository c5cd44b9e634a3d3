import type { Logger } from "pino";
import type { DataSource } from "typeorm";
import { withDeadline } from "../../../shared/deadline.ts";
import { ReplenishError } from "../../../shared/errors.ts";
import type { Driver } from "../driver.ts";
import type { Table } from "../schema/model.ts";
import type { Attempt } from "./attempt.ts";
import type { Committer, CommitterHost } from "./committer.ts";
import { ParallelCommitter } from "./parallel.ts";
import { WriteQueue, type Job } from "./queue.ts";
import type { Receipts } from "./receipts.ts";
import { SerialCommitter } from "./serial.ts";
import { isTransient, type Write, type WriteOutcome } from "./write.ts";

interface WriterOptions {
  source: DataSource;
  driver: Driver;
  tables: readonly Table[];
  timeoutMs: number;
  log: Logger;
  /** Called after each commit, with the number of writes in it. */
  committed(writes: number): void;
}

const SCHEMA_LINE = Symbol("changes to Replenish's own objects");
const APP_LINE = Symbol("the app's own writes");

/** Takes all of a server's writes, has them committed, and answers them. */
export class Writer {
  readonly receipts: Receipts;
  /** The last time that the database could not take a write, unless it has taken one since. */
  outage: { at: number; message: string } | undefined;
  readonly #options: WriterOptions;
  readonly #queue = new WriteQueue();
  readonly #committer: Committer;
  readonly #afterCommit = new Set<Promise<unknown>>();
  #unanswered = 0;
  #onIdle: (() => void)[] = [];
  #closed = false;

  constructor(options: WriterOptions) {
    const { driver } = (this.#options = options);
    const { writes } = driver;
    this.receipts = writes.receipts;
    const host: CommitterHost = {
      ...options,
      dialect: driver.dialect,
      queue: this.#queue,
      submit: (write) => this.submit(write),
      outage: (error) => this.#outageOf(error),
      finish: (job, outcome, attempt) => this.#finish(job, outcome, attempt),
    };
    this.#committer =
      writes.kind === "serial" ? new SerialCommitter(writes, host) : new ParallelCommitter(writes, host);
  }

  submit<T>(write: Write<T>): Promise<T> {
    if (this.#closed) return Promise.reject(new ReplenishError("unavailable", "the server is shutting down"));
    return new Promise<T>((resolve, reject) => {
      const job: Job = { write, line: this.#lineOf(write), resolve, reject };
      this.#unanswered++;
      this.#queue.add(job);
      this.#committer.added(job);
    });
  }

  /** Finishes what is queued, and gives work that was put off until after commit one time limit to end. */
  async close(): Promise<void> {
    await this.#idle();
    await withDeadline(Promise.all(this.#afterCommit), this.#options.timeoutMs, () => undefined).catch(() => {});
    this.#closed = true;
    await this.#idle();
  }

  #idle(): Promise<void> | undefined {
    return this.#unanswered === 0 ? undefined : new Promise((resolve) => this.#onIdle.push(resolve));
  }

  #lineOf(write: Write): unknown {
    if (write.schema) return SCHEMA_LINE;
    if (typeof write.sender === "object") return write.sender;
    // Where writes run one at a time anyway, the app's own keep the order in which it made them.
    return this.#options.driver.writes.kind === "serial" && !write.hook ? APP_LINE : (write.sender ?? {});
  }

  #finish(job: Job, given: WriteOutcome, attempt: Attempt | undefined): void {
    if (job.done) return void attempt?.ended(false);
    let next = this.#queue.remove(job);
    const outcome = "error" in given ? { error: this.#translate(given.error) } : given;
    const hooks = attempt?.ended("value" in outcome);
    if (hooks) void hooks.then(() => this.#answer(job, outcome));
    else this.#answer(job, outcome);

    // The client will send this write again, so its later ones must not be applied first.
    if (typeof job.write.sender === "object" && isTransient(outcome)) {
      for (let later = next; later; later = next) {
        next = this.#queue.remove(later);
        this.#answer(later, outcome);
      }
    }
  }

  #answer(job: Job, outcome: WriteOutcome): void {
    if ("error" in outcome) job.reject(outcome.error);
    else {
      if (job.write.receipt) this.outage = undefined;
      job.resolve(outcome.value);
      for (const work of outcome.afterCommit) this.#runAfterCommit(work);
    }
    if (--this.#unanswered === 0) for (const wake of this.#onIdle.splice(0)) wake();
  }

  #outageOf(error: unknown): string | undefined {
    return error instanceof ReplenishError ? undefined : this.#options.driver.outage(error);
  }

  #translate(error: unknown): unknown {
    const { driver } = this.#options;
    const message = this.#outageOf(error);
    if (message === undefined) return error;
    // One locked row is no reason to take the server out of service.
    if (driver.writes.kind === "serial" || !driver.writes.isLocked(error)) this.outage = { at: Date.now(), message };
    return Object.assign(new ReplenishError("unavailable", message), { cause: error });
  }

  #runAfterCommit(work: () => unknown): void {
    const running: Promise<unknown> = Promise.resolve()
      .then(work)
      .catch((error: unknown) => this.#options.log.error({ err: error }, "work after a commit failed"))
      .finally(() => this.#afterCommit.delete(running));
    this.#afterCommit.add(running);
  }
}
