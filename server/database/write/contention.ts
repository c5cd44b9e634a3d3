/** A write that has run for this long stops counting against its name's limit, so that it holds nobody up. */
export const SLOW_MS = 40;

const SHRINK = 0.75;
const GROWTH = 0.1;

interface Running {
  readonly since: number;
}

/**
 * How many writes of each name may run at once. When ten transactions change one row, nine are wasted. So each
 * conflict lowers the name's limit by a quarter, down to one, and every ten commits raise it by one.
 */
export class Contention {
  readonly #most: number;
  readonly #names = new Map<string | undefined, { limit: number; running: Set<Running> }>();

  constructor(most: number) {
    this.#most = most;
  }

  admits(name: string | undefined, now: number): boolean {
    const { limit, running } = this.#of(name);
    if (running.size + 1 <= limit) return true;
    let recent = 0;
    for (const { since } of running) if (now - since < SLOW_MS) recent++;
    return recent + 1 <= limit;
  }

  /** Counts a write as running. Gives the function to call when it has ended. */
  enter(name: string | undefined): () => void {
    const { running } = this.#of(name);
    const write = { since: performance.now() };
    running.add(write);
    return () => void running.delete(write);
  }

  committed(name: string | undefined): void {
    const state = this.#of(name);
    state.limit = Math.min(state.limit + GROWTH, this.#most);
  }

  conflicted(name: string | undefined): void {
    const state = this.#of(name);
    state.limit = Math.max(state.limit * SHRINK, 1);
  }

  #of(name: string | undefined) {
    if (!this.#names.has(name)) this.#names.set(name, { limit: this.#most, running: new Set() });
    return this.#names.get(name)!;
  }
}
