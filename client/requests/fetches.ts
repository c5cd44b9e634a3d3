// Fetched keys. Fetches and releases go one request at a time, so that a retry can never reorder them.
import type { ReplenishError } from "../../shared/errors.ts";
import { keyText, type Finder, type Key, type Row } from "../../shared/keys.ts";
import { ENVELOPE_BYTES, type ServerConnection } from "../connection/server-connection.ts";
import { UNKNOWN, type Observers } from "../store/observers.ts";
import { rowId, type RowMap } from "../store/row-map.ts";
import { bytesOf, errorOf, grouped, ungrouped } from "../values.ts";

/** How long the keys fetched before a reload stay held, for the app to ask for them again. */
const SAVED_HOLD_MS = 60_000;

export type ResourceFinder = readonly [resource: string, finder: Finder];

/** A finder that the app wants. */
interface WantedFinder {
  readonly id: string;
  readonly pair: ResourceFinder;
  /** Observers and unfinished calls. */
  users: number;
  /** Whether it stays without users: until released, or for a while after a reload. */
  kept?: "fetched" | "saved";
  known?: boolean;
  held?: HeldKey;
}

/** A key that the server holds, with the finders that led to it. */
export interface HeldKey {
  readonly id: string;
  readonly pair: ResourceFinder;
  readonly holds: Set<WantedFinder>;
}

interface FetchCall {
  /** Done when all of these are known. */
  holds: WantedFinder[];
  release?: readonly ResourceFinder[];
  done(error?: ReplenishError): void;
}

const finderId = ([resource, finder]: ResourceFinder): string => rowId(resource, JSON.stringify(finder));
const keyId = ([resource, key]: ResourceFinder): string => rowId(resource, keyText(key));

export type Fetches = ReturnType<typeof createFetches>;

export function createFetches(connection: ServerConnection, rowMap: RowMap, observers: Observers) {
  const byFinder = new Map<string, WantedFinder>();
  const unwanted = new Set<HeldKey>();
  const queue = new Set<FetchCall>();
  let releasing: FetchCall[] = [];
  let sent: WantedFinder[] | undefined;
  /** How many calls may share a request. It is halved until a bad one stands alone. */
  let width = Infinity;
  let scheduled = false;
  let expiry: ReturnType<typeof setTimeout> | undefined;

  const self = {
    held: new Map<string, HeldKey>(),
    /** Called for each key that the server starts or stops holding. */
    onChange: undefined as ((id: string) => void) | undefined,
    /** While set, a fetch that needs the server fails with it. */
    refusal: undefined as ReplenishError | undefined,
    fetch(
      pairs: readonly ResourceFinder[],
      resolve: (rows: [string, Row][]) => void,
      reject: (error: unknown) => void,
    ): void {
      const holds = pairs.map(use);
      enqueue(holds, (error) => {
        if (error) return reject(error);
        const found = new Map<Row | undefined, string>();
        for (const hold of holds) {
          hold.kept = "fetched";
          found.set(rowOf(hold), hold.pair[0]);
        }
        resolve([...found].flatMap(([row, resource]) => (row ? [[resource, row]] : [])));
      });
    },

    release(pairs: readonly ResourceFinder[], done: () => void): void {
      queue.add({ holds: [], release: pairs, done });
      schedule();
    },

    /** Holds a row until `stop`. */
    observe(pair: ResourceFinder) {
      const hold = use(pair);
      let failure: ReplenishError | undefined;
      const call = enqueue([use(pair)], (error) => {
        // A refused token is no fault of this row's, which is asked for again under the next one.
        if (error !== self.refusal) failure = error;
        observers.notify(hold);
      });
      return {
        read: () => {
          observers.track(hold);
          if (failure) throw failure;
          return rowOf(hold) ?? (hold.known ? undefined : UNKNOWN);
        },
        stop: () => {
          finish(call);
          leave(hold);
        },
      };
    },

    restore(pair: ResourceFinder): void {
      const hold = use(pair);
      hold.kept ??= "saved";
      bind(hold, pair[1]);
      leave(hold);
    },

    /** The keys for a `resume`. */
    wanted(): ResourceFinder[] {
      settle();
      for (const held of unwanted) forget(held);
      return [...self.held.values()].map(({ pair }) => pair);
    },

    /** After a `resume`. */
    resumed(): void {
      const doubtful = [...byFinder.values()].filter(
        (hold) => (hold.kept === "fetched" || hold.users > 0) && (!hold.known || missedByName(hold)),
      );
      for (const { pair } of doubtful) enqueue([use(pair)], () => {});
      schedule();
      expiry ??= setTimeout(dropSaved, SAVED_HOLD_MS);
    },

    /** Forgets what the server holds. What the app still wants is asked for again. */
    reset(): void {
      dropSaved();
      for (const held of self.held.values()) forget(held);
      for (const hold of byFinder.values()) hold.known = hold.held = undefined;
    },

    lost(): void {
      answered();
      schedule();
    },

    close(): void {
      clearTimeout(expiry);
    },
  };

  function dropSaved(): void {
    for (const hold of byFinder.values()) if (hold.kept === "saved") unkeep(hold);
  }

  function rowOf({ pair, held }: WantedFinder): Row | undefined {
    return (held && rowMap.at(pair[0], keyText(held.pair[1]))) ?? rowMap.get(...pair);
  }

  /** The server follows an absent key, but not a `findBy` value, so one that found nothing is worth asking again. */
  function missedByName(hold: WantedFinder): boolean {
    return mayBeName(hold.pair) && !rowMap.of(hold.pair[0]).confirmed.has(keyText(hold.held!.pair[1]));
  }

  function mayBeName([resource, finder]: ResourceFinder): boolean {
    return typeof finder === "string" && rowMap.of(resource).info?.find_by !== undefined;
  }

  function use(pair: ResourceFinder): WantedFinder {
    const id = finderId(pair);
    const hold = byFinder.get(id) ?? { id, pair, users: 0 };
    byFinder.set(id, hold);
    if (hold.known && connection.online && missedByName(hold)) hold.known = false;
    hold.users++;
    return hold;
  }

  function leave(hold: WantedFinder): void {
    if (--hold.users > 0 || hold.kept) return;
    byFinder.delete(hold.id);
    unbind(hold);
  }

  function unkeep(hold: WantedFinder): void {
    hold.kept = undefined;
    hold.users++;
    leave(hold);
  }

  function unbind(hold: WantedFinder): void {
    if (hold.held?.holds.delete(hold) && hold.held.holds.size === 0) unwanted.add(hold.held);
    schedule();
  }

  function bind(hold: WantedFinder, key: Key): void {
    const pair: ResourceFinder = [hold.pair[0], key];
    const id = keyId(pair);
    const held = self.held.get(id) ?? { id, pair, holds: new Set() };
    if (!self.held.has(id)) self.onChange?.(id);
    unbind(hold);
    self.held.set(id, held);
    unwanted.delete(held);
    held.holds.add(hold);
    hold.held = held;
    hold.known = true;
    observers.notify(hold);
  }

  function forget(held: HeldKey): void {
    self.held.delete(held.id);
    unwanted.delete(held);
    self.onChange?.(held.id);
  }

  /** Whether the finder is known, or leads to a key that is held already. */
  function knows(hold: WantedFinder): boolean {
    if (hold.known) return true;
    const [resource, finder] = hold.pair;
    // Digits may be the key of a row that is not in the map, and a key comes before a name.
    const text = /^\d+$/.test(keyText(finder)) ? keyText(finder) : rowMap.locate(resource, finder);
    const held = self.held.get(rowId(resource, text));
    if (!held || (mayBeName(hold.pair) && !rowMap.of(resource).confirmed.has(text))) return false;
    bind(hold, held.pair[1]);
    return true;
  }

  function enqueue(holds: WantedFinder[], done: FetchCall["done"]): FetchCall {
    const call = { holds, done };
    queue.add(call);
    schedule();
    return call;
  }

  function finish(call: FetchCall, error?: ReplenishError): void {
    if (!queue.delete(call)) return;
    call.done(error);
    for (const hold of call.holds) leave(hold);
  }

  function schedule(): void {
    if (scheduled) return;
    scheduled = true;
    queueMicrotask(() => {
      scheduled = false;
      observers.batch(advance);
    });
  }

  /** Finishes the calls that need no request, and gives the others, up to the first release that has to wait for them. */
  function settle(): FetchCall[] {
    const waiting: FetchCall[] = [];
    for (const call of queue) {
      if (call.release) {
        if (waiting.length > 0) break;
        for (const pair of call.release) {
          const held = byFinder.get(finderId(pair))?.held ?? self.held.get(rowId(pair[0], rowMap.locate(...pair)));
          for (const hold of [...(held?.holds ?? []), byFinder.get(finderId(pair))]) if (hold) unkeep(hold);
        }
        queue.delete(call);
        releasing.push(call);
      } else if (call.holds.every(knows)) finish(call);
      else if (self.refusal) finish(call, self.refusal);
      else waiting.push(call);
    }
    return waiting;
  }

  function advance(): void {
    const waiting = settle();
    if (sent) return;
    const { online } = connection;
    if (online && unwanted.size > 0) return sendRelease();
    for (const call of releasing.splice(0)) call.done();
    if (waiting.length === 0) width = Infinity;
    else if (online) sendFetch(waiting.slice(0, width));
  }

  /** As many of `items` as one message can carry, and at least one. */
  function partOf<T extends { pair: ResourceFinder }>(items: Iterable<T>): T[] {
    const { finders, message_bytes } = connection.limits;
    const part: T[] = [];
    let room = message_bytes - ENVELOPE_BYTES - 2;
    for (const item of items) {
      room -= bytesOf(item.pair) + 1;
      if (part.length > 0 && (room < 0 || part.length >= finders)) break;
      part.push(item);
    }
    return part;
  }

  function answered(): void {
    for (const hold of sent ?? []) leave(hold);
    sent = undefined;
  }

  function sendRelease(): void {
    const part = partOf(unwanted);
    for (const held of part) forget(held);
    sent = [];
    const pairs = part.map(({ pair }) => pair).filter(([resource]) => rowMap.of(resource).info);
    connection.request("release", grouped(pairs), () => {
      answered();
      advance();
    });
  }

  function sendFetch(calls: FetchCall[]): void {
    const part = partOf(new Set(calls.flatMap(({ holds }) => holds.filter((hold) => !knows(hold)))));
    for (const hold of (sent = part)) hold.users++;
    connection.request<"fetch">("fetch", grouped(part.map(({ pair }) => pair)), (reply) => {
      if (reply.status === "ok") {
        rowMap.apply({ put: reply.response, cursor: reply.cursor });
        const keys = new Map(
          ungrouped(reply.keys).map(([resource, [finder, key]]) => [finderId([resource, finder]), key]),
        );
        // A name that finds nothing now keeps the key it once found, whose row may come back.
        for (const hold of part) bind(hold, keys.get(hold.id) ?? (hold.held ?? hold).pair[1]);
      } else if (calls.length > 1) width = calls.length >> 1;
      else {
        width = Infinity;
        finish(calls[0]!, errorOf(reply.response));
      }
      answered();
      advance();
    });
  }

  return self;
}
