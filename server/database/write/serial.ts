// Commits for a database with one writer. Writes that wait share a transaction, each in its own savepoint, because
// the flush to disk costs far more than a write does.
import { setImmediate as nextLoop } from "node:timers/promises";
import { Attempt } from "./attempt.ts";
import type { Committer, CommitterHost } from "./committer.ts";
import type { Job } from "./queue.ts";
import { violationError } from "./violations.ts";
import type { SerialWriteDriver, SharedTransaction } from "./write-driver.ts";
import { isTransient, outcomeOf, receiptOf, type WriteOutcome } from "./write.ts";

const BATCH_SIZE = 256;
/** After this long a batch takes no further write, so that those in it get their answer. */
const BATCH_MS = 50;

/** A write that has had its turn in a batch. It has no `attempt` if its function was not run. */
interface Turn {
  job: Job;
  outcome: WriteOutcome;
  attempt?: Attempt;
  /** The outcome came from a receipt. */
  stored?: boolean;
}

export class SerialCommitter implements Committer {
  readonly #driver: SerialWriteDriver;
  readonly #host: CommitterHost;
  /** Jobs from a batch that failed as a whole. Each gets a transaction to itself, so that only the culprit fails. */
  readonly #suspects = new WeakSet<Job>();
  /** Refusals that ended their own transaction, and are stored by another. */
  readonly #refusals = new WeakMap<Job, WriteOutcome>();
  #draining = false;

  constructor(driver: SerialWriteDriver, host: CommitterHost) {
    this.#driver = driver;
    this.#host = host;
  }

  added(): void {
    if (!this.#draining) void this.#drain();
  }

  async #drain(): Promise<void> {
    const { queue } = this.#host;
    this.#draining = true;
    while (!queue.empty) {
      // Lets the writes that have already reached the process join this batch.
      await nextLoop();
      const jobs = queue.upcoming(BATCH_SIZE);
      const alone = jobs.findIndex((job) => job.write.schema || job.write.hook || this.#suspects.has(job));
      await this.#commit(alone === -1 ? jobs : jobs.slice(0, Math.max(alone, 1)));
    }
    this.#draining = false;
  }

  /** Finishes the first few of `jobs`, or all. The others stay in the queue. */
  async #commit(jobs: readonly Job[]): Promise<void> {
    const turns: Turn[] = [];
    let transaction: SharedTransaction | undefined;
    try {
      transaction = await this.#driver.begin(jobs[0]!.write.schema ? "schema" : undefined);
      await this.#apply(jobs, transaction, turns);
      const receipts = turns.flatMap(({ job: { write }, outcome, stored }) => {
        const receipt = write.receipt && !stored && receiptOf(outcome);
        return receipt ? [[write.receipt!, receipt] as const] : [];
      });
      for (const { job } of turns) job.write.committing?.();
      await transaction.commit(receipts.length > 0 ? this.#driver.receipts.insert(receipts) : undefined);
    } catch (thrown) {
      const error = transaction ? await this.#explained(thrown, transaction) : thrown;
      await transaction?.end(false);
      return this.#failed(turns.length > 0 ? turns : jobs.map((job) => ({ job, outcome: { error } })), error);
    }
    await transaction.end(true);
    this.#host.committed(turns.length);
    for (const { job, outcome, attempt } of turns) this.#host.finish(job, outcome, attempt);
  }

  async #apply(jobs: readonly Job[], transaction: SharedTransaction, turns: Turn[]): Promise<void> {
    const keys = jobs.flatMap(({ write }) => (write.receipt ? [write.receipt] : []));
    const receipts = (await this.#driver.receipts.find(transaction, keys)).values();
    const deadline = performance.now() + BATCH_MS;
    for (const job of jobs) {
      const receipt = job.write.receipt && receipts.next().value;
      const known = receipt ? outcomeOf(receipt) : this.#refusals.get(job);
      if (known) {
        turns.push({ job, outcome: known, stored: receipt !== undefined });
        continue;
      }
      const attempt = new Attempt(job.write, transaction, this.#host);
      const turn: Turn = { job, attempt, outcome: await attempt.run() };
      turns.push(turn);
      if ("error" in turn.outcome) {
        const error = await this.#explained(turn.outcome.error, transaction);
        turn.outcome = { error };
        // If this fails, the write's error has ended the whole transaction, as `ON CONFLICT ROLLBACK` does.
        await transaction.undo().catch((lost: unknown) => Promise.reject(this.#host.outage(lost) ? lost : error));
        // The same client's later writes are refused with it, and so must not be in this commit.
        if (isTransient(turn.outcome) || this.#host.outage(error) !== undefined) return;
      } else if (!(await transaction.keep())) return;
      if (performance.now() > deadline) return;
    }
  }

  #failed(turns: readonly Turn[], error: unknown): void {
    const host = this.#host;
    const [{ job, attempt }] = turns as [Turn];
    if (host.outage(error) !== undefined || !turns.some((turn) => turn.attempt)) {
      host.log.warn({ err: error }, "a write could not be committed");
      for (const turn of turns) host.finish(turn.job, { error }, turn.attempt);
    } else if (turns.length > 1) {
      for (const turn of turns) {
        this.#suspects.add(turn.job);
        void turn.attempt?.ended(false);
      }
    } else if (job.write.receipt && receiptOf({ error })) {
      this.#refusals.set(job, { error });
      void attempt?.ended(false);
    } else host.finish(job, { error }, attempt);
  }

  async #explained(error: unknown, transaction: SharedTransaction): Promise<unknown> {
    const violation = await this.#driver.explain(error, transaction).catch(() => undefined);
    return violation ? violationError(violation, this.#host.tables) : error;
  }
}
