/** A token bucket that may go into debt. */
export class TokenBucket {
  readonly #capacity: number;
  readonly #perMs: number;
  #level: number;
  #at = performance.now();

  constructor(capacity: number, perSecond: number) {
    this.#capacity = this.#level = capacity;
    this.#perMs = perSecond / 1000;
  }

  get level(): number {
    const now = performance.now();
    this.#level = Math.min(this.#capacity, this.#level + (now - this.#at) * this.#perMs);
    this.#at = now;
    return this.#level;
  }

  spend(amount: number): void {
    this.#level = this.level - amount;
  }

  /** The time until it is out of debt. */
  get waitMs(): number {
    return this.#level >= 0 ? 0 : Math.max(0, -this.level / this.#perMs);
  }
}
