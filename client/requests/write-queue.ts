// The queue of writes. One is sent at a time, and again under the same id until it is answered, which keeps their order.
import { ReplenishError } from "../../shared/errors.ts";
import type { Owner } from "../connection/owner.ts";
import type { ServerConnection } from "../connection/server-connection.ts";
import { recordChanges } from "../store/draft.ts";
import type { Observers } from "../store/observers.ts";
import type { OptimisticChange, UntypedDraft } from "../store/optimistic.ts";
import type { RowMap } from "../store/row-map.ts";
import { errorOf } from "../util/errors.ts";
import { copy, freeze } from "../util/json.ts";
import { deferred, rejectQuietly, type Deferred } from "../util/promises.ts";
import { randomId, steadyNow } from "../util/runtime.ts";
import { ageMs, type WriteTimes } from "./write-age.ts";

/** A write that the server has not confirmed yet. */
export interface PendingWrite {
  /** The id under which it is sent, by which the server applies it only once. */
  readonly id: string;
  /** The mutation's name. */
  readonly name: string;
  /** The mutation's input, as JSON carries it. */
  readonly input: unknown;
}

/** What is saved of a write. */
export interface SavedWrite extends PendingWrite, WriteTimes {
  readonly changes: OptimisticChange[];
  owner: Owner;
}

interface QueuedWrite extends SavedWrite {
  /** Absent if it was made before a reload, or in another tab. */
  caller?: Deferred<unknown>;
  /** A delta has included it. It stays queued only for the reply, which has the result for its caller. */
  settled?: boolean;
}

type WriteFilter = (write: SavedWrite) => boolean;

/** Sets apart the times of writes that are made in the same millisecond. */
const ORDER_STEP_MS = 0.01;

export const toPending = ({ id, name, input }: PendingWrite): PendingWrite => ({ id, name, input });

export type WriteQueue = ReturnType<typeof createWriteQueue>;

export function createWriteQueue(
  connection: ServerConnection,
  rowMap: RowMap,
  observers: Observers,
  report: (error: unknown, write: PendingWrite) => void,
) {
  /** By id, oldest first. */
  let queue = new Map<string, QueuedWrite>();
  /** Which writes show their optimistic changes. */
  let isShown: WriteFilter = () => true;
  let cachedPending: readonly PendingWrite[] | undefined;
  let latestAt = 0;
  let awaitingReply = false;

  const writes = {
    /** Called with each write that should be saved, and with the id alone of one that should be saved no longer. */
    onChange: undefined as ((id: string, write?: SavedWrite) => void) | undefined,

    /** Queues a write, shows its optimistic changes, and gives a promise of its result. */
    add(owner: Owner, name: string, input: unknown, optimistic?: (draft: UntypedDraft) => void): Promise<unknown> {
      const caller = deferred<unknown>();
      const write: QueuedWrite = {
        id: randomId(),
        name,
        input: freeze(copy(input)),
        at: nextAt(),
        sentAt: null,
        steadyAt: steadyNow(),
        changes: optimistic ? recordChanges(rowMap, optimistic) : [],
        owner,
        caller,
      };
      if (!isShown(write)) hideChanges(write);
      queue.set(write.id, write);
      listChanged();
      writes.onChange?.(write.id, write);
      writes.sendNext();
      return caller.promise;
    },

    /** For an observer of `store.pending()`. */
    pending(isListed: WriteFilter): readonly PendingWrite[] {
      observers.track(writes);
      cachedPending ??= freeze(writes.unsettled().filter(isListed).map(toPending));
      return cachedPending;
    },

    unsettled(): SavedWrite[] {
      return [...queue.values()].filter((write) => !write.settled);
    },

    /** Has every write saved again, after more has become known about its owner. */
    saveAgain(): void {
      for (const write of writes.unsettled()) writes.onChange?.(write.id, write);
    },

    /**
     * Gives every write to the viewer that the server has named. From here on each counts as sent, and that is saved
     * while the store resumes, before it is really sent.
     */
    setOwner(owner: Owner): void {
      for (const write of writes.unsettled()) {
        if (write.owner.viewer === undefined) writes.onChange?.(write.id, write);
        write.owner = owner;
        markSent(write);
      }
    },

    /** Takes every optimistic change off the map, runs `between`, and applies again those of the writes that `shows` picks. */
    reapply(shows: WriteFilter, between?: () => void): void {
      for (const write of queue.values()) hideChanges(write);
      between?.();
      isShown = shows;
      for (const write of writes.unsettled()) if (shows(write)) showChanges(write);
      listChanged();
    },

    /**
     * Takes in saved writes. Those `fromBeforeReload` go before this page's own, whatever the clock said. Others are
     * other tabs', and are sorted in by time.
     */
    adopt(saved: readonly SavedWrite[], { fromBeforeReload }: { fromBeforeReload: boolean }): void {
      const unknown = saved.filter(({ id }) => !queue.has(id));
      if (unknown.length === 0) return;
      for (const { at } of unknown) latestAt = Math.max(latestAt, at);
      if (fromBeforeReload) {
        for (const write of queue.values()) write.at = nextAt();
        writes.saveAgain();
      }
      writes.reapply(isShown, () => {
        const sorted = [...queue.values(), ...unknown].sort((a, b) => a.at - b.at);
        queue = new Map(sorted.map((write) => [write.id, write]));
      });
    },

    /** A delta has included these writes. Their optimistic changes go in the same batch as the real rows come. */
    settle(ids: readonly string[] = []): void {
      for (const id of ids) {
        const write = queue.get(id);
        if (!write) continue;
        if (!write.caller) queue.delete(id);
        markSettled(write);
      }
    },

    /** Gives up the writes that `picks` picks, without sending them. Its caller or `onError` hears of each. */
    reject(error: ReplenishError, picks: WriteFilter): void {
      for (const write of queue.values()) {
        if (!picks(write)) continue;
        remove(write);
        if (write.caller) rejectQuietly(write.caller, error);
        else report(error, toPending(write));
      }
    },

    /** The write under way will get no reply. It is still first in the queue. */
    lost(): void {
      awaitingReply = false;
    },

    /** Rejects the callers. What is saved stays saved, for the next store to send. */
    close(error: ReplenishError): void {
      for (const { caller } of queue.values()) if (caller) rejectQuietly(caller, error);
    },

    sendNext(): void {
      while (!awaitingReply && connection.online) {
        const [write] = queue.values();
        if (!write) return;
        const most = connection.limits.retention_ms;
        if (ageMs(write, connection.serverNow()) <= most) return send(write);
        const outcome = write.settled ? "was applied, but its result is lost" : "is not sent";
        const message = `${write.name} was queued for over ${most} ms (limits.retentionMs), and ${outcome}`;
        fail(write, new ReplenishError("bad_request", message));
      }
    },
  };

  function nextAt(): number {
    latestAt = Math.max(Date.now(), latestAt + ORDER_STEP_MS);
    return latestAt;
  }

  function send(write: QueuedWrite): void {
    awaitingReply = true;
    markSent(write);
    connection.request<"mutate">("mutate", toPending(write), (reply) => {
      awaitingReply = false;
      if (reply.status === "error") fail(write, errorOf(reply.response));
      else {
        remove(write);
        write.caller?.resolve(reply.response);
      }
      writes.sendNext();
    });
  }

  function markSent(write: SavedWrite): void {
    if (write.sentAt !== null) return;
    write.sentAt = connection.serverNow();
    writes.onChange?.(write.id, write);
  }

  function fail(write: QueuedWrite, error: ReplenishError): void {
    remove(write);
    if (write.caller) write.caller.reject(error);
    else report(error, toPending(write));
  }

  function remove(write: QueuedWrite): void {
    queue.delete(write.id);
    markSettled(write);
  }

  function markSettled(write: QueuedWrite): void {
    if (write.settled) return;
    write.settled = true;
    hideChanges(write);
    listChanged();
    writes.onChange?.(write.id);
  }

  function showChanges({ changes }: SavedWrite): void {
    for (const change of changes) rowMap.addOptimistic(change);
  }

  function hideChanges({ changes }: SavedWrite): void {
    for (const change of changes) rowMap.removeOptimistic(change);
  }

  function listChanged(): void {
    cachedPending = undefined;
    observers.notify(writes);
  }

  return writes;
}
