// Ties the parts to the connection: whose data the store holds, and what happens at each join.
import type { Subscription } from "rxjs";
import { ReplenishError } from "../shared/errors.ts";
import type { Delta, OkReply } from "../shared/protocol.ts";
import { createFetches } from "./requests/fetches.ts";
import { createServerConnection, type Token } from "./connection/server-connection.ts";
import { markOf, named, otherUser, sameOwner, type TokenMark, type Owner, type ViewerId } from "./connection/owner.ts";
import { createSaver, type SavedState } from "./persistence/saver.ts";
import { createObservers, UNKNOWN } from "./store/observers.ts";
import { createRowMap, type ResourceInfos } from "./store/row-map.ts";
import type { ConnectOptions } from "./types.ts";
import { closedError, equal, errorOf, grouped } from "./values.ts";
import { createWatches } from "./requests/watches.ts";
import { createWriteQueue, type PendingWrite, type SavedWrite } from "./requests/write-queue.ts";

// How much a `resume` tells the server. Each is tried when the one before is too large, or refused.
const EVERYTHING = 0;
const REQUESTS = 1;
const NOTHING = 2;

const userChanged = () => new ReplenishError("unauthorized", "the user changed");

export function createSession(url: string, { token: firstToken, persist, socket = {}, onError }: ConnectOptions) {
  /** Whose rows the map holds. */
  let owner: Owner = {};
  /** Whose a new write is. It differs from `owner` while a new token has not been looked at. */
  let author = owner;
  /** Of the token that this socket was opened with. */
  let mark: TokenMark | undefined;
  /** Saved under another token: it stays out of sight unless the server says that the viewer is the same. */
  let shelved: SavedState | undefined;
  let loaded = false;
  let refused = false;
  let viewer: ViewerId | typeof UNKNOWN = UNKNOWN;
  let resetCounts = 0;

  const observers = createObservers();
  const rowMap = createRowMap(observers);
  const connection = createServerConnection(url, socket, observers, {
    prepare,
    joined,
    merge,
    report,
    presence: (change) => watches.presence(change),
    refused(failure, final) {
      refused = true;
      become(owner, true);
      if (!final) return;
      // The writes of a known viewer wait for that viewer's next token.
      writes.refuse(
        (holds.refusal = errorOf(failure)),
        (write) => write.owner === author && author.viewer === undefined,
      );
    },
    lost() {
      holds.lost();
      watches.lost();
      writes.lost();
    },
  });
  const holds = createFetches(connection, rowMap, observers);
  const watches = createWatches(connection, rowMap, observers, report);
  const writes = createWriteQueue(connection, rowMap, observers, report);
  const saver = persist && createSaver(persist, () => owner, rowMap, holds, watches, writes, report);

  const isMine = (write: SavedWrite) => write.owner === author || sameOwner(write.owner, owner);
  const shows = (write: SavedWrite) => !refused && isMine(write);

  function report(error: unknown, write?: PendingWrite): void {
    // Outside the step, so that a handler that throws or uses the store finds it whole.
    queueMicrotask(() => (onError ? onError(error, write) : console.error(error)));
  }

  function merge(delta: Delta): void {
    rowMap.apply(delta);
    watches.merge(delta.results);
    writes.settle(delta.settled);
  }

  function describe(resources: ResourceInfos): void {
    if (!equal(resources, rowMap.resources)) writes.relay(shows, () => rowMap.describe(resources));
  }

  function empty(): void {
    rowMap.clear();
    holds.reset();
    watches.reset();
    observers.blank();
    resetCounts++;
    observers.notify(connection);
  }

  function become(next: Owner, emptied: boolean): void {
    const former = viewer;
    owner = next;
    if (refused || emptied) viewer = null;
    if (!refused && next.viewer !== undefined) viewer = next.viewer;
    if (emptied) {
      empty();
      watches.states.clear();
    }
    if (emptied || viewer !== former) writes.relay(shows);
    observers.notify(connection);
  }

  async function prepare(token: string | null | undefined, current: () => boolean): Promise<void> {
    mark = token === undefined ? undefined : markOf(token);
    if (otherUser(mark, author.mark)) author = {};
    const first = !loaded;
    const unnamed = !named(author);
    if (author.viewer === undefined) author.mark = mark ?? author.mark;
    if (author !== owner) {
      const same = sameOwner(author, owner);
      if (same) author.viewer = owner.viewer;
      observers.batch(() => become(author, !same));
    }
    // Each time, to take over the writes of a tab that has been closed.
    const saved = await saver?.load(first);
    if (!current()) return;
    loaded = true;
    observers.batch(() => {
      // A token function fails when offline, which is just when the saved rows are needed.
      if (saved?.owner && (token === undefined || sameOwner(saved.owner, author))) {
        become(Object.assign(author, saved.owner), false);
        saved.restore(describe);
      } else if (saved?.owner) shelved = saved;
      // A write is not saved until there is a way to tell whose it is.
      if (unnamed) for (const write of writes.unsettled()) writes.onChange?.(write.id, write);
      if (saved) writes.adopt(saved.writes);
    });
  }

  function joined(reply: OkReply<"join">): void {
    const { resources } = reply.response;
    const next = { viewer: reply.viewer, mark };
    const known = owner.viewer !== undefined;
    const changed = known && !sameOwner(owner, next);
    writes.refuse(userChanged(), (write) => (write.owner === owner ? changed : !sameOwner(write.owner, next)));
    for (const write of writes.unsettled()) {
      if (write.owner.viewer === undefined) writes.onChange?.(write.id, write);
      write.owner = next;
    }
    refused = false;
    become((author = next), changed);
    if (shelved && sameOwner(shelved.owner!, next)) shelved.restore(describe);
    shelved = undefined;
    saver?.joined(changed || !known);
    resume(resources, equal(resources, rowMap.resources) ? EVERYTHING : REQUESTS);
  }

  function resume(resources: ResourceInfos, tells: number): void {
    if (tells > NOTHING) return connection.drop();
    if (tells === NOTHING) empty();
    const has = tells === EVERYTHING ? rowMap.rows() : [];
    const fetched = holds.wanted();
    const watched = watches.wanted();
    // Any write may have been sent: before a reload, or by another tab. The server takes 1,000 ids, of up to 46 bytes each.
    const pending = writes.unsettled().slice(0, Math.min(1000, connection.limits.message_bytes >> 6));
    const finish = (ids: readonly string[], delta?: Delta) => {
      if (tells !== EVERYTHING) rowMap.clear();
      describe(resources);
      watches.resumed(watched, ids);
      if (delta) merge(delta);
      connection.ready();
      holds.resumed();
      writes.advance();
    };
    if (has.length + fetched.length + watched.length + pending.length === 0) return finish([]);

    const payload = {
      cursor: tells === EVERYTHING ? rowMap.cursor : null,
      has: grouped(has.map(([resource, , row]) => [resource, rowMap.keyOf(resource, row)])),
      fetched: grouped(fetched),
      watches: watched.map(({ subject }) => subject),
      pending: pending.map(({ id }) => id),
    };
    connection.request<"resume">("resume", payload, (reply) =>
      reply.status === "ok" ? finish(reply.watches, reply.response) : resume(resources, tells + 1),
    );
  }

  // The viewer and the count of emptyings change only in steps that touch the link.
  const observeSession = <T>(read: () => T | typeof UNKNOWN) =>
    observers.observe<T>(() => () => {
      observers.track(connection);
      return read();
    });
  const status = observeSession(() => connection.status);

  connection.start(firstToken);
  return {
    observers,
    rowMap,
    connection,
    holds,
    watches,
    status,
    viewer: observeSession<ViewerId>(() => viewer),
    emptied: observeSession(() => resetCounts),
    pending: observers.observe(() => () => writes.pending(isMine)),

    mutate(name: string, input: unknown, optimistic?: Parameters<typeof writes.add>[3]): Promise<unknown> {
      if (holds.refusal && author.viewer === undefined) throw holds.refusal;
      return writes.add(author, name, input, optimistic);
    },

    async setToken(this: void, token: Token): Promise<void> {
      if (connection.status === "closed") throw closedError();
      observers.batch(() => {
        author = {};
        holds.refusal = undefined;
        connection.start(token);
        if (token != null) return;
        loaded = true;
        shelved = undefined;
        writes.refuse(userChanged(), () => true);
        become((author = { viewer: null, mark: "" }), true);
        saver?.joined("always");
      });
      let subscription: Subscription;
      await new Promise((resolve) => (subscription = status.subscribe((now) => now !== "connecting" && resolve(now))));
      subscription!.unsubscribe();
      await saver?.idle();
    },

    async close(this: void): Promise<void> {
      observers.batch(() => {
        writes.close((holds.refusal = closedError()));
        connection.close();
        holds.close();
        observers.close();
      });
      await saver?.idle();
    },
  };
}
