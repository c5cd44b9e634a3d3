// The queue of writes. One is sent at a time, and again under the same id until it is answered, which keeps their order.
import { ReplenishError } from "../../shared/errors.ts";
import type { Key, Row } from "../../shared/keys.ts";
import type { ServerConnection } from "../connection/server-connection.ts";
import type { Owner } from "../connection/owner.ts";
import type { Observers } from "../store/observers.ts";
import type { OptimisticChange, PutOptions, RowMap } from "../store/row-map.ts";
import { abandon, copy, deferred, errorOf, freeze, randomId, type Deferred } from "../values.ts";

export interface PendingWrite {
  readonly id: string;
  readonly name: string;
  readonly input: unknown;
}

export interface SavedWrite extends PendingWrite {
  /** When it was made. It also gives the order, so no two writes of one tab share it. */
  readonly at: number;
  readonly changes: OptimisticChange[];
  owner: Owner;
}

interface QueuedWrite extends SavedWrite {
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

export type WriteQueue = ReturnType<typeof createWriteQueue>;

export function createWriteQueue(
  connection: ServerConnection,
  rowMap: RowMap,
  observers: Observers,
  report: (error: unknown, write: PendingWrite) => void,
) {
  let queue = new Map<string, QueuedWrite>();
  let visible: (write: QueuedWrite) => boolean = () => true;
  let listed: readonly PendingWrite[] | undefined;
  let latest = 0;
  let busy = false;

  const writes = {
    /** Called with each write that should be saved, and with the id alone of one that no longer should. */
    onChange: undefined as ((id: string, write?: SavedWrite) => void) | undefined,
    add(owner: Owner, name: string, input: unknown, optimistic?: (draft: AnyDraft) => void): Promise<unknown> {
      const at = (latest = Math.max(Date.now(), latest + 0.01));
      const write: QueuedWrite = {
        id: randomId(),
        name,
        input: freeze(copy(input)),
        at,
        changes: [],
        owner,
        caller: deferred(),
      };
      let open = true;
      const record = (given: OptimisticChange) => {
        if (!open) throw new Error("the optimistic function has returned");
        const change = copy(given);
        write.changes.push(change);
        rowMap.lay(change, true);
      };
      try {
        optimistic?.({
          put: (resource, row, options) =>
            record({ ...options, op: "put", resource, row, standIn: -1 - Math.floor(Math.random() * 2 ** 48) }),
          patch: (resource, row) => record({ op: "patch", resource, row }),
          remove: (resource, key) => record({ op: "remove", resource, key }),
          get: (resource, key) => rowMap.get(resource, key),
        });
      } catch (error) {
        lay(write, false);
        throw error;
      } finally {
        open = false;
      }
      if (!visible(write)) lay(write, false);
      queue.set(write.id, write);
      changed(write.id, write);
      writes.advance();
      return write.caller!.promise;
    },

    pending(isMine: (write: SavedWrite) => boolean): readonly PendingWrite[] {
      observers.track(writes);
      return (listed ??= freeze(
        writes
          .unsettled()
          .filter(isMine)
          .map(({ id, name, input }) => ({ id, name, input })),
      ));
    },

    unsettled(): SavedWrite[] {
      return [...queue.values()].filter((write) => !write.settled);
    },

    /** Lifts every optimistic change, runs `between`, and lays again those of the writes that `shows` lets through. */
    relay(shows: (write: SavedWrite) => boolean, between?: () => void): void {
      for (const write of queue.values()) lay(write, false);
      between?.();
      visible = shows;
      for (const write of writes.unsettled()) if (shows(write)) lay(write, true);
      listed = undefined;
      observers.notify(writes);
    },

    /** Takes in saved writes. */
    adopt(saved: readonly SavedWrite[]): void {
      const unknown = saved.filter(({ id }) => !queue.has(id));
      if (unknown.length === 0) return;
      writes.relay(visible, () => {
        const sorted = [...queue.values(), ...unknown].sort((a, b) => a.at - b.at);
        queue = new Map(sorted.map((write) => [write.id, write]));
        latest = Math.max(latest, sorted.at(-1)!.at);
      });
    },

    /** In the same step as the delta that carries their rows. */
    settle(ids: readonly string[] = []): void {
      for (const id of ids) {
        const write = queue.get(id);
        if (!write) continue;
        // A caller still needs the result, which only a reply has.
        if (!write.caller) queue.delete(id);
        end(write);
      }
    },

    /** Gives up the writes that `doomed` picks. */
    refuse(error: ReplenishError, doomed: (write: SavedWrite) => boolean): void {
      for (const write of queue.values()) {
        if (!doomed(write)) continue;
        queue.delete(write.id);
        end(write);
        abandon(write.caller, error);
      }
    },

    lost(): void {
      busy = false;
    },

    /** What is saved stays saved. */
    close(error: ReplenishError): void {
      for (const { caller } of queue.values()) abandon(caller, error);
    },

    advance(): void {
      while (!busy && connection.online) {
        const [write] = queue.values();
        if (!write) return;
        const { id, name, input } = write;
        const most = connection.limits.retention_ms;
        if (!write.settled && Date.now() - write.at > most) {
          // The server may have forgotten its id, and would apply it a second time.
          const message = `${name} was queued for over ${most} ms (limits.retentionMs), and is not sent`;
          finish(write, undefined, new ReplenishError("bad_request", message));
          continue;
        }
        busy = true;
        connection.request<"mutate">("mutate", { id, name, input }, (reply) => {
          busy = false;
          finish(write, reply.response, reply.status === "error" ? errorOf(reply.response) : undefined);
          writes.advance();
        });
      }
    },
  };

  function finish(write: QueuedWrite, result: unknown, error: ReplenishError | undefined): void {
    const { id, name, input, caller } = write;
    queue.delete(id);
    end(write);
    if (!error) caller?.resolve(result);
    else if (caller) caller.reject(error);
    else report(error, { id, name, input });
  }

  function end(write: QueuedWrite): void {
    if (write.settled) return;
    write.settled = true;
    lay(write, false);
    changed(write.id);
  }

  function lay({ changes }: QueuedWrite, on: boolean): void {
    for (const change of changes) rowMap.lay(change, on);
  }

  function changed(id: string, write?: QueuedWrite): void {
    listed = undefined;
    observers.notify(writes);
    writes.onChange?.(id, write);
  }

  return writes;
}
