// Reads that run beside the cycle, on connections of their own, so that deltas do not wait for them.
//
// Such a read sees the database at some moment between two cycles. So the changes of every cycle from before it began
// until after it ended are noted, and its result is corrected for them before anyone uses it:
//
//   cycles   ──A──────B──────C──────D──    the read is corrected at D, for the changes from A to D
//   the read      ╰──────────────╯
import type { Changes } from "../../database/capture/change-log.ts";
import type { Snapshot } from "../../database/read/snapshot.ts";
import { TooSlow } from "../../database/sql-connection.ts";
import type { Interval } from "../invalidation/dependency-index.ts";
import { loggedOnly } from "../invalidation/old-values.ts";
import type { Shared, Subscriber } from "../live/subscribers.ts";

/** Past this many noted changes, it is only noted which tables have changed. */
const MOST_MISSED = 50_000;
/** How many connections one client's reads may have at once. */
const MOST_PER_CLIENT = 2;

export interface SideJob<T> {
  read(snapshot: Snapshot): Promise<T>;
  /** Whether correcting the result takes rows as the read saw them. Its snapshot then stays open until `adopt`. */
  needsOldRows?(value: T): boolean;
  /** Corrects the result for what was missed, and makes it one of the things that cycles keep current. */
  adopt?(value: T, missed: Interval): Promise<Shared>;
}

/** Whoever waits for side reads. */
export interface SideWaiter {
  /** One of its reads is done. `shared` is what `adopt` gave. */
  done(shared: Shared | undefined): void;
}

export class SideRead<T = unknown> {
  readonly key: string | undefined;
  readonly job: SideJob<T>;
  readonly waiters = new Set<SideWaiter>();
  /** It is "read" until a cycle that began after its end has taken it in. */
  state: "queued" | "reading" | "read" | "done" = "queued";
  outcome: { value: T } | { error: unknown } | undefined = undefined;
  /** When it ended, on the scheduler's clock. */
  endedAt = 0;
  snapshot: Snapshot | undefined = undefined;
  #missed: Changes[] = [];
  #missedCount = 0;

  constructor(key: string | undefined, job: SideJob<T>) {
    this.key = key;
    this.job = job;
  }

  miss(changes: Changes): void {
    this.#missed.push(changes);
    for (const changed of changes.values()) this.#missedCount += changed === "all" ? 1 : changed.length;
    if (this.#missedCount <= MOST_MISSED) return;
    this.#missed = [
      new Map(this.#missed.flatMap((each) => Array.from(each.keys(), (table) => [table, "all"] as const))),
    ];
    this.#missedCount = 0;
  }

  /** All that may have changed between the read and the latest cycle. */
  missed(): Changes {
    return loggedOnly(this.#missed);
  }
}

interface SideHost {
  readonly capacity: number;
  /** A client whose slow work has put it this far in debt gets no further read. */
  readonly mostDebtMs: number;
  open(): Promise<Snapshot>;
  /** Asks for a cycle, and gives the scheduler's clock. */
  ended(): number;
}

export class SideReads {
  readonly #host: SideHost;
  /** All that have waiters. */
  readonly #all = new Set<SideRead>();
  /** Those that a further request can still join. */
  readonly #byKey = new Map<string, SideRead>();
  /** Clients take turns: one whose read has begun goes to the end of this Map. */
  readonly #queues = new Map<Subscriber, SideRead[]>();
  readonly #running = new Map<Subscriber, number>();
  #open = 0;

  constructor(host: SideHost) {
    this.#host = host;
  }

  get isEmpty(): boolean {
    return this.#all.size === 0;
  }

  /** A read under way that others can wait for too. */
  find(key: string): SideRead | undefined {
    return this.#byKey.get(key);
  }

  /** With a `key`, others can `find` it. */
  start<T>(client: Subscriber, key: string | undefined, job: SideJob<T>, waiter: SideWaiter): SideRead<T> {
    const read = new SideRead(key, job);
    read.waiters.add(waiter);
    this.#all.add(read);
    if (key !== undefined) this.#byKey.set(key, read);
    const queue = this.#queues.get(client);
    if (queue) queue.push(read);
    else this.#queues.set(client, [read]);
    this.#startQueued();
    return read;
  }

  /** A read that nobody waits for is not begun, or its result is thrown away. */
  leave(read: SideRead, waiter: SideWaiter): void {
    read.waiters.delete(waiter);
    if (read.waiters.size > 0) return;
    this.#all.delete(read);
    this.#unlist(read);
    if (read.state === "read") this.#close(read);
  }

  /** Called with each cycle's changes. */
  record(changes: Changes): void {
    for (const read of this.#all) {
      const adopted = read.state === "done" && read.job.adopt;
      if (read.state !== "queued" && !adopted) read.miss(changes);
    }
  }

  /** Takes in the reads that ended before the cycle began. If that cycle failed, they fail with `snapshot`, its error. */
  async adopt(snapshot: Snapshot | Error, began: number): Promise<void> {
    const ended = [...this.#all].filter((read) => read.state === "read" && read.endedAt <= began);
    await Promise.all(ended.map((read) => this.#adopt(read, snapshot)));
  }

  async #adopt(read: SideRead, snapshot: Snapshot | Error): Promise<void> {
    const { job, outcome } = read;
    let shared: Shared | undefined;
    read.state = "done";
    try {
      if (snapshot instanceof Error) throw snapshot;
      if (job.adopt && "value" in outcome!)
        shared = await job.adopt(outcome.value, { changes: read.missed(), snapshot, previous: read.snapshot });
    } catch (error) {
      read.outcome = { error };
    }
    this.#unlist(read);
    this.#close(read);
    for (const waiter of read.waiters) waiter.done(shared);
  }

  #unlist(read: SideRead): void {
    if (read.key !== undefined && this.#byKey.get(read.key) === read) this.#byKey.delete(read.key);
  }

  #close(read: SideRead): void {
    if (!read.snapshot) return;
    void read.snapshot.end();
    read.snapshot = undefined;
    this.#open--;
    this.#startQueued();
  }

  #startQueued(): void {
    // A Map's iteration reaches what is added meanwhile.
    for (const [client, queue] of this.#queues) {
      if (this.#open >= this.#host.capacity) return;
      const running = this.#running.get(client) ?? 0;
      if (running >= Math.min(MOST_PER_CLIENT, Math.ceil(this.#host.capacity / 2))) continue;
      const read = queue.shift()!;
      this.#queues.delete(client);
      if (queue.length > 0) this.#queues.set(client, queue);
      if (read.waiters.size > 0) void this.#run(client, read);
    }
  }

  async #run(client: Subscriber, read: SideRead): Promise<void> {
    read.state = "reading";
    this.#open++;
    this.#running.set(client, (this.#running.get(client) ?? 0) + 1);
    let keeps = false;
    try {
      const snapshot = (read.snapshot = await this.#host.open());
      if (client.creditMs < -this.#host.mostDebtMs && read.waiters.size === 1) throw new TooSlow();
      const started = performance.now();
      const value = await read.job.read(snapshot).finally(() => client.charge(performance.now() - started));
      read.outcome = { value };
      keeps = read.job.needsOldRows?.(value) ?? false;
    } catch (error) {
      read.outcome = { error };
    }
    read.state = "read";
    read.endedAt = this.#host.ended();
    const running = this.#running.get(client)! - 1;
    if (running > 0) this.#running.set(client, running);
    else this.#running.delete(client);
    if (!read.snapshot) this.#open--;
    else if (!keeps || read.waiters.size === 0) this.#close(read);
    this.#startQueued();
  }
}
