/** A connection that has not been used for this long is closed. */
const IDLE_MS = 30_000;

interface Closable {
  close(): Promise<void>;
}

/** Lends up to `size` connections, first come first served. `create` gives one that connects when it is first used. */
export class SidePool<T extends Closable> {
  readonly #size: number;
  readonly #create: () => T;
  readonly #all = new Set<T>();
  /** The most recently used is last and is lent first, so that the others can time out. */
  #idle: { connection: T; since: number }[] = [];
  readonly #waiting = new Set<PromiseCallbacks<T>>();
  readonly #timer = setInterval(() => this.closeIdle(IDLE_MS), IDLE_MS / 3).unref();
  #closed = false;

  constructor(size: number, create: () => T) {
    this.#size = size;
    this.#create = create;
  }

  async take(): Promise<T> {
    if (this.#closed) throw new Error("the database has been closed");
    const idle = this.#idle.pop();
    if (idle) return idle.connection;
    if (this.#all.size >= this.#size) return new Promise((resolve, reject) => this.#waiting.add({ resolve, reject }));
    const connection = this.#create();
    this.#all.add(connection);
    return connection;
  }

  giveBack(connection: T): void {
    const [next] = this.#waiting;
    if (!next) return void this.#idle.push({ connection, since: performance.now() });
    this.#waiting.delete(next);
    next.resolve(connection);
  }

  /** Closes the connections that have been idle for at least `ms`. */
  closeIdle(ms: number): void {
    const now = performance.now();
    const expired = this.#idle.filter(({ since }) => now - since >= ms);
    this.#idle = this.#idle.slice(expired.length);
    for (const { connection } of expired) {
      this.#all.delete(connection);
      void connection.close();
    }
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearInterval(this.#timer);
    for (const { reject } of this.#waiting) reject(new Error("the database has been closed"));
    this.#waiting.clear();
    await Promise.all(Array.from(this.#all, (connection) => connection.close()));
  }
}

interface PromiseCallbacks<T> {
  resolve: (value: T) => void;
  reject: (error: Error) => void;
}
