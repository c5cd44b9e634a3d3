// What the writer and its two ways of committing, serial.ts and parallel.ts, need of each other.
import type { Table } from "../schema/model.ts";
import type { Attempt, AttemptOptions } from "./attempt.ts";
import type { Job, WriteQueue } from "./queue.ts";
import type { WriteOutcome } from "./write.ts";

export interface Committer {
  /** A job has been added to the queue. */
  added(job: Job): void;
}

export interface CommitterHost extends AttemptOptions {
  readonly queue: WriteQueue;
  readonly tables: readonly Table[];
  /** If the database itself is at fault, why. */
  outage(error: unknown): string | undefined;
  /** Called after a commit, before its jobs are finished. */
  committed(writes: number): void;
  /** Takes a job out of the queue and answers it. `attempt` is the run that `outcome` came from, if any. */
  finish(job: Job, outcome: WriteOutcome, attempt?: Attempt): void;
}
