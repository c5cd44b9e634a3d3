import { setImmediate as nextLoop, setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import { ReplenishError } from "../../../shared/errors.ts";
import type { Database } from "../../database/database.ts";
import type { Snapshot } from "../../database/read/snapshot.ts";
import type { ClientState, Task } from "../connections/client-state.ts";
import type { Cycle } from "./cycle.ts";

/** A turn answers requests for this long, then lets sockets and deltas have their go. */
const SLICE_MS = 20;
const RETRY_MS = 200;
/** The most that a busy server waits, to gather more commits into a turn. */
const GATHER_MS = 25;
/** Sending that takes less than this is not worth a wait. */
const CHEAP_MS = 2;
/** How long a client's requests wait for it to read earlier replies. After that, it is sent them and so dropped. */
const STALL_MS = 2000;

/**
 * The one line of snapshots. Each turn takes one, sends the deltas up to it, and then answers requests from it, so
 * nothing falls between a reply and the next delta. Commits that arrive during a turn share the next one.
 */
export class Scheduler {
  /** Counts events, so that a turn knows what came before its snapshot. */
  clock = 0;
  /** Why the last turn failed, if it did. */
  failure: ReplenishError | undefined;
  /** From noticing a commit to having sent its deltas. */
  lagMs = 0;
  onLag = (_ms: number): void => {};
  readonly #cycle: Cycle;
  readonly #database: Database;
  readonly #log: Logger;
  readonly #ready = new Set<ClientState>();
  readonly #gone: ClientState[] = [];
  #waiters: (() => void)[] = [];
  #wokenAt: number | undefined;
  #writes = 0;
  #pauseMs = 0;
  #due = false;
  #running: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #stopped = false;

  constructor(cycle: Cycle, database: Database, log: Logger) {
    this.#cycle = cycle;
    this.#database = database;
    this.#log = log;
  }

  /** Something may have been committed: as far as is known, this many `writes`. */
  wake(writes = 0): void {
    this.#writes += writes;
    this.#wokenAt ??= performance.now();
    this.#schedule();
  }

  /** Resolves after a turn whose snapshot is taken after now, whether or not it succeeds. */
  caughtUp(): Promise<void> {
    this.wake();
    return this.#stopped ? Promise.resolve() : new Promise((resolve) => this.#waiters.push(resolve));
  }

  /** A client's tasks run in order. Clients take turns. */
  enqueue(client: ClientState, task: Task): void {
    if (client.closed) return;
    client.tasks.push({ task, queued: ++this.clock });
    this.#ready.add(client);
    this.#schedule();
  }

  leave(client: ClientState): void {
    client.closed = true;
    client.tasks.length = 0;
    this.#ready.delete(client);
    this.#gone.push(client);
    this.#schedule();
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    await this.#running;
    clearTimeout(this.#timer);
    for (const resolve of this.#waiters) resolve();
  }

  #schedule(): void {
    this.#due = true;
    if (!this.#stopped) this.#running ??= this.#run();
  }

  async #run(): Promise<void> {
    while (this.#due && !this.#stopped) {
      await nextLoop();
      this.#due = false;
      await this.#runCycle();
      if (this.#pauseMs > 0) await sleep(this.#pauseMs);
      this.#pauseMs = 0;
    }
    this.#running = undefined;
  }

  async #runCycle(): Promise<void> {
    const began = this.clock;
    const waiters = this.#waiters;
    this.#waiters = [];
    for (const client of this.#gone.splice(0)) this.#cycle.leave(client);
    this.#cycle.subscriptions.sweep();

    let reads = this.#wokenAt !== undefined;
    for (const { tasks } of this.#ready) if ((reads ||= tasks.some(({ task }) => "read" in task))) break;
    const snapshot = reads ? await this.#catchUp(began) : undefined;
    const waitMs = await this.#serve(snapshot, began);
    await snapshot?.end();
    this.#cycle.subscriptions.sweep();
    for (const resolve of waiters) resolve();

    if (waitMs === 0) this.#due = true;
    else if (this.failure || waitMs < Infinity) {
      clearTimeout(this.#timer);
      this.#timer = setTimeout(() => (this.failure ? this.wake() : this.#schedule()), Math.min(waitMs, RETRY_MS));
    }
  }

  async #catchUp(began: number): Promise<Snapshot | undefined> {
    const wokenAt = this.#wokenAt;
    const writes = this.#writes;
    this.#wokenAt = undefined;
    this.#writes = 0;
    let snapshot: Snapshot | undefined;
    try {
      snapshot = await this.#database.snapshot();
      const sent = await this.#cycle.advance(snapshot, began);
      if (sent && wokenAt !== undefined) this.onLag((this.lagMs = performance.now() - wokenAt));
      // A write to a socket costs the same whatever is in it. So when writes overlap and each goes to many clients,
      // sending gets at most a third of the time, and the commits made meanwhile share the next packet.
      if (sent && writes > 1 && sent.clients > 4 * writes && sent.ms > CHEAP_MS)
        this.#pauseMs = Math.min(2 * sent.ms, GATHER_MS);
      if (this.failure) this.#log.warn("the database can be read again");
      this.failure = undefined;
      return snapshot;
    } catch (error) {
      if (!this.failure)
        this.#log.error({ err: error }, "changes cannot be read from the database; trying until they can");
      const refusal = this.#database.refusal(error);
      this.failure =
        refusal?.reason === "unavailable"
          ? refusal
          : new ReplenishError("unavailable", "the server cannot read the database");
      await snapshot?.end();
      return undefined;
    }
  }

  /** Runs tasks that came before the snapshot, a client at a time. Gives the time until another can run. */
  async #serve(snapshot: Snapshot | undefined, began: number): Promise<number> {
    const deadline = performance.now() + SLICE_MS;
    const later: ClientState[] = [];
    let waitMs = Infinity;
    // A Set's iteration reaches what is added meanwhile, so putting a client back sends it to the end of the line.
    for (const client of this.#ready) {
      const started = performance.now();
      if (started > deadline) {
        waitMs = 0;
        break;
      }
      this.#ready.delete(client);
      const next = client.tasks[0];
      if (!next) continue;
      const delay = next.queued > began ? 0 : this.#delay(client, next.task, started);
      if (delay !== undefined) {
        waitMs = Math.min(waitMs, delay);
        later.push(client);
        continue;
      }
      client.tasks.shift();
      const { task } = next;
      try {
        if ("run" in task) task.run();
        else if (snapshot) await task.read(snapshot);
        else task.fail(this.failure);
      } catch (error) {
        task.fail(error);
      }
      client.charge(performance.now() - started);
      if (client.tasks.length > 0) this.#ready.add(client);
    }
    for (const client of later) if (!client.closed) this.#ready.add(client);
    return waitMs;
  }

  /** How long a task must wait, if it must: for its client to have time again, or to read what it was sent. */
  #delay(client: ClientState, task: Task, now: number): number | undefined {
    if ("run" in task) return undefined;
    if (client.debtMs > 0) return client.debtMs + 1;
    if (client.sink.unsent() <= this.#cycle.subscriptions.limits.unsentBytes / 2) return (client.stalledAt = undefined);
    return now - (client.stalledAt ??= now) < STALL_MS ? 5 : undefined;
  }
}
