// Lookups that find out whom a change concerns are made for all clients, so nobody can be charged for them. They are
// optional, though: without one, more queries are asked about the change, and that work is charged.
import type { Snapshot } from "../../database/read/snapshot.ts";

/** A slow lookup's time counts for half after this long, so that it is tried again. */
const HALF_LIFE_MS = 5000;
/** What is assumed of a lookup that has not been timed. */
const UNTIMED_MS = 0.5;
/** A lookup of more keys than this counts as several. */
const KEYS_PER_LOOKUP = 50;

/** `ms` is the lesser of the last two times, as one alone may be the fault of a busy machine. */
const timings = new WeakMap<object, { ms: number; lastMs: number; at: number }>();

function expectedMs(kind: object): number {
  const last = timings.get(kind);
  return last ? last.ms / 2 ** ((performance.now() - last.at) / HALF_LIFE_MS) : UNTIMED_MS;
}

/** Across a network a cycle's lookups are all sent before any has ended, so it goes by how long each took last time. */
export class LookupBudget {
  #leftMs: number;

  constructor(limitMs: number) {
    this.#leftMs = limitMs;
  }

  /** Runs `lookup`, which asks about `keys` keys, unless the time left is too short for one of its `kind`. */
  async run<T>(kind: object, keys: number, snapshot: Snapshot, lookup: (snapshot: Snapshot) => Promise<T>) {
    const expected = expectedMs(kind);
    if (expected > this.#leftMs) return undefined;
    const view = snapshot.limitedTo(snapshot.limitMs);
    const result = lookup(view);
    // On SQLite the statement has run by now.
    const counted = Math.max(expected, view.spentMs);
    this.#leftMs -= counted;
    try {
      return await result;
    } finally {
      this.#leftMs -= view.spentMs - counted;
      const lastMs = view.spentMs / Math.ceil(keys / KEYS_PER_LOOKUP);
      timings.set(kind, {
        ms: Math.min(lastMs, timings.get(kind)?.lastMs ?? UNTIMED_MS),
        lastMs,
        at: performance.now(),
      });
    }
  }
}
