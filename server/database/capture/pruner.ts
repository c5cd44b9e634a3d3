import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";

const LONGEST_INTERVAL_MS = 60_000;

/** Deletes what has expired, from time to time and in short steps, so that no writer waits long for it. */
export class Pruner {
  readonly #step: () => Promise<boolean>;
  readonly #intervalMs: number;
  readonly #log: Logger;
  #timer: NodeJS.Timeout | undefined;
  #stopped = false;

  /** `step` deletes a little in one transaction, and says whether more may be left. */
  constructor(step: () => Promise<boolean>, retentionMs: number, log: Logger) {
    this.#step = step;
    this.#intervalMs = Math.min(Math.max(retentionMs / 4, 50), LONGEST_INTERVAL_MS);
    this.#log = log;
  }

  async run(): Promise<void> {
    try {
      while (!this.#stopped) {
        const began = performance.now();
        if (!(await this.#step())) break;
        // Another process that waits for SQLite's write lock only tries now and then, so the lock must be free for a
        // while. The cap keeps a step that itself had to wait from slowing the pruning further.
        await sleep(Math.min(performance.now() - began, 20));
      }
    } catch (error) {
      this.#log.warn({ err: error }, "the change log could not be pruned");
    }
    if (!this.#stopped) this.#timer = setTimeout(() => void this.run(), this.#intervalMs).unref();
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#timer);
  }
}
