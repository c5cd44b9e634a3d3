import type { Snapshot } from "../../database/read/snapshot.ts";

/** An old snapshot keeps PostgreSQL from vacuuming, and `CREATE INDEX CONCURRENTLY` waits for it. */
const RENEW_MS = 1000;
/** After SQLite has asked for it to go, no snapshot is kept for this long, so that its WAL can start over. */
const PAUSE_MS = 50;

/** The last cycle's snapshot, kept open so that the next cycle can see rows as they were before its changes. */
export class KeptSnapshot {
  readonly #renew: () => void;
  #snapshot: Snapshot | undefined;
  #keptAt = 0;
  #pausedUntil = 0;
  #timer: NodeJS.Timeout | undefined;

  /** `renew` asks for a cycle. */
  constructor(renew: () => void) {
    this.#renew = renew;
  }

  /** Hands it to a cycle, which must end it. */
  take(): Snapshot | undefined {
    const snapshot = this.#snapshot;
    this.#snapshot = undefined;
    return snapshot;
  }

  /** Keeps a cycle's snapshot if it is `wanted`, and otherwise ends it. */
  offer(snapshot: Snapshot, wanted: boolean): Promise<void> | undefined {
    const now = performance.now();
    if (!wanted) return snapshot.end();
    this.#keptAt = now;
    this.#timer ??= setTimeout(() => this.#check(), now < this.#pausedUntil ? PAUSE_MS : RENEW_MS).unref();
    if (now < this.#pausedUntil) return snapshot.end();
    this.#snapshot = snapshot;
    snapshot.keep();
    return undefined;
  }

  /** Ends it, and keeps none for a moment. */
  letGo(): void {
    this.#pausedUntil = performance.now() + PAUSE_MS;
    void this.take()?.end();
  }

  async close(): Promise<void> {
    clearTimeout(this.#timer);
    await this.take()?.end();
  }

  #check(): void {
    const left = this.#snapshot ? this.#keptAt + RENEW_MS - performance.now() : 0;
    this.#timer = left > 1 ? setTimeout(() => this.#check(), left).unref() : undefined;
    if (!this.#timer) this.#renew();
  }
}
