import { ReplenishError } from "../../../shared/errors.ts";
import type { RetrySettings, Setback } from "./write-driver.ts";

/** After this many conflicts, a write asks to run while no other mutation does. */
const CONFLICTS_BEFORE_EXCLUSIVE = 4;
/** However slow each run is, a write that conflicts is run this often before it is given up. */
const LEAST_CONFLICTS = CONFLICTS_BEFORE_EXCLUSIVE + 2;
const LONGEST_PAUSE_MS = 100;

/**
 * Decides how one write is run again after a setback.
 *
 * A write waits only briefly for a lock, and twice as long each time. In between it gives its connection back, so that
 * many writes to one locked row cannot fill the pool. A write that keeps conflicting is run once while no other
 * mutation does. If it loses even then, its rival is not a mutation, and keeping mutations out is of no use.
 */
export class Retries implements RetrySettings {
  conflicts = 0;
  lockWaits = 0;
  unprepared = false;
  readonly #firstLockMs: number;
  readonly #patienceMs: number;
  #deadline = Infinity;
  #exclusive: "not yet" | "next" | "no use" = "not yet";
  #exclusiveWaits = 0;

  /** A write is given up `patienceMs` after its first setback. */
  constructor(firstLockMs: number, patienceMs: number) {
    this.#firstLockMs = firstLockMs;
    this.#patienceMs = patienceMs;
  }

  get exclusive(): boolean {
    return this.#exclusive === "next";
  }

  /** How long the next run may wait for a lock. */
  get lockMs(): number {
    // Every other mutation queues behind a wait for the exclusive lock.
    if (this.exclusive) return Math.ceil((this.#firstLockMs / 2) * (1 + this.#exclusiveWaits));
    const left = Math.max(this.#deadline - performance.now(), this.#firstLockMs);
    return Math.ceil(Math.min(this.#firstLockMs * 2 ** this.lockWaits, this.#patienceMs / 2, left));
  }

  /** Gives how long to pause before the next run, or the error to give up with. */
  after({ kind, error }: Setback): { pauseMs: number } | { error: unknown } {
    const now = performance.now();
    this.#deadline = Math.min(this.#deadline, now + this.#patienceMs);
    if (kind === "lost") return { error };
    if (kind === "outdated") {
      this.unprepared = true;
      return { pauseMs: 0 };
    }
    if (kind === "locked") {
      if (this.exclusive) {
        this.#exclusive = "not yet";
        this.#exclusiveWaits++;
      } else this.lockWaits++;
      return now > this.#deadline ? { error } : { pauseMs: 0 };
    }
    if (++this.conflicts >= LEAST_CONFLICTS && now > this.#deadline)
      return { error: new ReplenishError("unavailable", "the write kept conflicting with others") };
    if (this.exclusive) this.#exclusive = "no use";
    else if (this.#exclusive === "not yet" && this.conflicts >= CONFLICTS_BEFORE_EXCLUSIVE * (1 + this.#exclusiveWaits))
      this.#exclusive = "next";
    return { pauseMs: this.conflicts === 1 ? 0 : Math.random() * Math.min(2 ** this.conflicts, LONGEST_PAUSE_MS) };
  }
}
