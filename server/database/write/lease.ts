const afterPromises = () => new Promise<void>((resolve) => process.nextTick(resolve));

/**
 * One write's permission to use a connection. The app's code can go on after its transaction has ended, by hanging or
 * by keeping `db`. Its statements must then be refused, or they would run in the transaction of whoever comes next.
 */
export class Lease {
  #ended = false;
  #running = 0;
  #waiters: (() => void)[] = [];

  get ended(): boolean {
    return this.#ended;
  }

  /** Throws once the lease has ended. */
  check(): void {
    if (this.#ended) throw new Error("this transaction is over, so its `db` and `connection` can no longer be used");
  }

  /** Runs a statement, which counts as under way until it settles. */
  async track<T>(statement: () => Promise<T>): Promise<T> {
    this.check();
    this.#running++;
    try {
      return await statement();
    } finally {
      if (--this.#running === 0) for (const wake of this.#waiters.splice(0)) wake();
    }
  }

  /** Waits for work that the app started and did not await, such as a `save` that is between two of its statements. */
  async settled(): Promise<void> {
    await afterPromises();
    while (this.#running > 0) await this.#idle()?.then(afterPromises);
  }

  /** Refuses further statements, and waits for those under way. */
  end(): Promise<void> | undefined {
    this.#ended = true;
    return this.#idle();
  }

  #idle(): Promise<void> | undefined {
    return this.#running === 0 ? undefined : new Promise((resolve) => this.#waiters.push(resolve));
  }
}
