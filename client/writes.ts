// The queue of writes. One is sent at a time, and again under the same id until it is answered, which keeps their order.
import { ReplenishError } from "../shared/errors.ts";
import type { Key, Row } from "../shared/keys.ts";
import type { Link } from "./link.ts";
import type { Owner } from "./owner.ts";
import type { Signals } from "./signals.ts";
import type { Change, PutOptions, Tables } from "./tables.ts";
import { abandon, copy, deferred, errorOf, freeze, randomId, type Deferred } from "./values.ts";

/** The most ids that a `resume` may name. */
const MOST_PENDING = 1000;

export interface PendingWrite {
  readonly id: string;
  readonly name: string;
  readonly input: unknown;
}

export interface SavedWrite extends PendingWrite {
  /** When it was made. It also gives the order, so no two writes of one tab share it. */
  readonly at: number;
  readonly changes: Change[];
  owner: Owner;
}

interface Write extends SavedWrite {
  /** Absent if it was made before a reload, or in another tab. */
  caller?: Deferred<unknown>;
  settled?: boolean;
}

export interface AnyDraft {
  put(resource: string, row: Row, options?: PutOptions): void;
  patch(resource: string, row: Row): void;
  remove(resource: string, key: Key): void;
  get(resource: string, key: Key): Row | undefined;
}

export class Writes {
  /** Called with each write that should be saved, and with the id alone of one that no longer should. */
  onChange: ((id: string, write?: SavedWrite) => void) | undefined;
  readonly #link: Link;
  readonly #tables: Tables;
  readonly #signals: Signals;
  readonly #report: (error: unknown, write: PendingWrite) => void;
  #queue = new Map<string, Write>();
  #shows: (write: Write) => boolean = () => true;
  #pending: readonly PendingWrite[] | undefined;
  #latest = 0;
  #busy = false;

  constructor(link: Link, tables: Tables, signals: Signals, report: (error: unknown, write: PendingWrite) => void) {
    this.#link = link;
    this.#tables = tables;
    this.#signals = signals;
    this.#report = report;
  }

  add(owner: Owner, name: string, input: unknown, optimistic?: (draft: AnyDraft) => void): Promise<unknown> {
    const at = (this.#latest = Math.max(Date.now(), this.#latest + 0.01));
    const write: Write = {
      id: randomId(),
      name,
      input: freeze(copy(input)),
      at,
      changes: [],
      owner,
      caller: deferred(),
    };
    let open = true;
    const record = (given: Change) => {
      if (!open) throw new Error("a draft can be changed only while the optimistic function runs");
      const change = copy(given);
      write.changes.push(change);
      this.#tables.lay(change, true);
    };
    try {
      optimistic?.({
        put: (resource, row, options) =>
          record({ ...options, op: "put", resource, row, standIn: -1 - Math.floor(Math.random() * 2 ** 48) }),
        patch: (resource, row) => record({ op: "patch", resource, row }),
        remove: (resource, key) => record({ op: "remove", resource, key }),
        get: (resource, key) => this.#tables.get(resource, key),
      });
    } catch (error) {
      this.#lay(write, false);
      throw error;
    } finally {
      open = false;
    }
    if (!this.#shows(write)) this.#lay(write, false);
    this.#queue.set(write.id, write);
    this.#changed(write.id, write);
    this.advance();
    return write.caller!.promise;
  }

  pending(isMine: (owner: Owner) => boolean): readonly PendingWrite[] {
    this.#signals.track(this);
    return (this.#pending ??= freeze(
      this.unsettled().flatMap(({ id, name, input, owner }) => (isMine(owner) ? [{ id, name, input }] : [])),
    ));
  }

  unsettled(): SavedWrite[] {
    return [...this.#queue.values()].filter((write) => !write.settled);
  }

  /** Any of them may have been sent: before a reload, or by another tab. */
  ids(): string[] {
    return this.unsettled()
      .slice(0, MOST_PENDING)
      .map(({ id }) => id);
  }

  /** Lifts every optimistic change, runs `between`, and lays again those of the writes that `shows` lets through. */
  relay(shows: (write: SavedWrite) => boolean, between?: () => void): void {
    for (const write of this.#queue.values()) this.#lay(write, false);
    between?.();
    this.#shows = shows;
    for (const write of this.unsettled()) if (shows(write)) this.#lay(write, true);
    this.#pending = undefined;
    this.#signals.touch(this);
  }

  /** Takes in saved writes. */
  adopt(saved: readonly SavedWrite[]): void {
    const unknown = saved.filter(({ id }) => !this.#queue.has(id));
    if (unknown.length === 0) return;
    this.relay(this.#shows, () => {
      const writes = [...this.#queue.values(), ...unknown].sort((a, b) => a.at - b.at);
      this.#queue = new Map(writes.map((write) => [write.id, write]));
      this.#latest = Math.max(this.#latest, writes.at(-1)!.at);
    });
  }

  /** In the same step as the delta that carries their rows. */
  settle(ids: readonly string[] = []): void {
    for (const id of ids) {
      const write = this.#queue.get(id);
      if (!write) continue;
      // A caller still needs the result, which only a reply has.
      if (!write.caller) this.#queue.delete(id);
      this.#end(write);
    }
  }

  /** Gives up the writes that `doomed` picks. */
  refuse(error: ReplenishError, doomed: (write: SavedWrite) => boolean): void {
    for (const write of this.#queue.values()) {
      if (!doomed(write)) continue;
      this.#queue.delete(write.id);
      this.#end(write);
      abandon(write.caller, error);
    }
  }

  lost(): void {
    this.#busy = false;
  }

  /** What is saved stays saved. */
  close(error: ReplenishError): void {
    for (const { caller } of this.#queue.values()) abandon(caller, error);
  }

  advance(): void {
    while (!this.#busy && this.#link.online) {
      const [write] = this.#queue.values();
      if (!write) return;
      const { id, name, input } = write;
      const most = this.#link.limits.retention_ms;
      if (!write.settled && Date.now() - write.at > most) {
        // The server may have forgotten its id, and would apply it a second time.
        const message = `${name} was queued for over ${most} ms (limits.retentionMs), and is not sent`;
        this.#finish(write, undefined, new ReplenishError("bad_request", message));
        continue;
      }
      this.#busy = true;
      this.#link.request<"mutate">("mutate", { id, name, input }, (reply) => {
        this.#busy = false;
        this.#finish(write, reply.response, reply.status === "error" ? errorOf(reply.response) : undefined);
        this.advance();
      });
    }
  }

  #finish(write: Write, result: unknown, error: ReplenishError | undefined): void {
    const { id, name, input, caller } = write;
    this.#queue.delete(id);
    this.#end(write);
    if (!error) caller?.resolve(result);
    else if (caller) caller.reject(error);
    else this.#report(error, { id, name, input });
  }

  #end(write: Write): void {
    if (write.settled) return;
    write.settled = true;
    this.#lay(write, false);
    this.#changed(write.id);
  }

  #lay({ changes }: Write, on: boolean): void {
    for (const change of changes) this.#tables.lay(change, on);
  }

  #changed(id: string, write?: Write): void {
    this.#pending = undefined;
    this.#signals.touch(this);
    this.onChange?.(id, write);
  }
}
