// Fetched keys. Fetches and releases go one request at a time, so that a retry can never reorder them.
import type { ReplenishError } from "../shared/errors.ts";
import { keyText, type Finder, type Key, type Row } from "../shared/keys.ts";
import { ENVELOPE_BYTES, type Link } from "./link.ts";
import { UNKNOWN, type Signals } from "./signals.ts";
import { rowId, type Tables } from "./tables.ts";
import { bytesOf, errorOf, grouped, ungrouped } from "./values.ts";

/** How long the keys fetched before a reload stay held, for the app to ask for them again. */
const SAVED_HOLD_MS = 60_000;

export type Pair = readonly [resource: string, finder: Finder];

/** A finder that the app wants. */
interface Hold {
  readonly id: string;
  readonly pair: Pair;
  /** Observers and unfinished calls. */
  users: number;
  /** Whether it stays without users: until released, or for a while after a reload. */
  kept?: "fetched" | "saved";
  known?: boolean;
  held?: Held;
}

/** A key that the server holds, with the finders that led to it. */
interface Held {
  readonly id: string;
  readonly pair: Pair;
  readonly holds: Set<Hold>;
}

interface Call {
  /** Done when all of these are known. */
  holds: Hold[];
  release?: readonly Pair[];
  done(error?: ReplenishError): void;
}

const finderId = ([resource, finder]: Pair): string => rowId(resource, JSON.stringify(finder));
const keyId = ([resource, key]: Pair): string => rowId(resource, keyText(key));

export class Holds {
  readonly held = new Map<string, Held>();
  /** Called for each key that the server starts or stops holding. */
  onChange: ((id: string) => void) | undefined;
  /** While set, a fetch that needs the server fails with it. */
  refusal: ReplenishError | undefined;
  readonly #link: Link;
  readonly #tables: Tables;
  readonly #signals: Signals;
  readonly #holds = new Map<string, Hold>();
  readonly #unwanted = new Set<Held>();
  readonly #calls = new Set<Call>();
  #releasing: Call[] = [];
  #sent: Hold[] | undefined;
  /** How many calls may share a request. It is halved until a bad one stands alone. */
  #width = Infinity;
  #scheduled = false;
  #expiry: ReturnType<typeof setTimeout> | undefined;

  constructor(link: Link, tables: Tables, signals: Signals) {
    this.#link = link;
    this.#tables = tables;
    this.#signals = signals;
  }

  fetch(pairs: readonly Pair[], resolve: (rows: [string, Row][]) => void, reject: (error: unknown) => void): void {
    const holds = pairs.map((pair) => this.#use(pair));
    this.#enqueue(holds, (error) => {
      if (error) return reject(error);
      const found = new Map<Row | undefined, string>();
      for (const hold of holds) {
        hold.kept = "fetched";
        found.set(this.#rowOf(hold), hold.pair[0]);
      }
      resolve([...found].flatMap(([row, resource]) => (row ? [[resource, row]] : [])));
    });
  }

  release(pairs: readonly Pair[], done: () => void): void {
    this.#calls.add({ holds: [], release: pairs, done });
    this.#schedule();
  }

  /** Holds a row until `stop`. */
  observe(pair: Pair) {
    const hold = this.#use(pair);
    let failure: ReplenishError | undefined;
    const call = this.#enqueue([this.#use(pair)], (error) => {
      // A refused token is no fault of this row's, which is asked for again under the next one.
      if (error !== this.refusal) failure = error;
      this.#signals.touch(hold);
    });
    return {
      read: () => {
        this.#signals.track(hold);
        if (failure) throw failure;
        return this.#rowOf(hold) ?? (hold.known ? undefined : UNKNOWN);
      },
      stop: () => {
        this.#finish(call);
        this.#leave(hold);
      },
    };
  }

  restore(pair: Pair): void {
    const hold = this.#use(pair);
    hold.kept ??= "saved";
    this.#bind(hold, pair[1]);
    this.#leave(hold);
  }

  /** The keys for a `resume`. */
  wanted(): Pair[] {
    this.#settle();
    for (const held of this.#unwanted) this.#forget(held);
    return Array.from(this.held.values(), ({ pair }) => pair);
  }

  /** After a `resume`. */
  resumed(): void {
    const doubtful = [...this.#holds.values()].filter(
      (hold) => (hold.kept === "fetched" || hold.users > 0) && (!hold.known || this.#missedByName(hold)),
    );
    for (const { pair } of doubtful) this.#enqueue([this.#use(pair)], () => {});
    this.#schedule();
    this.#expiry ??= setTimeout(() => this.#dropSaved(), SAVED_HOLD_MS);
  }

  /** Forgets what the server holds. What the app still wants is asked for again. */
  reset(): void {
    this.#dropSaved();
    for (const held of this.held.values()) this.#forget(held);
    for (const hold of this.#holds.values()) hold.known = hold.held = undefined;
  }

  lost(): void {
    this.#answered();
    this.#schedule();
  }

  close(): void {
    clearTimeout(this.#expiry);
  }

  #dropSaved(): void {
    for (const hold of this.#holds.values()) if (hold.kept === "saved") this.#unkeep(hold);
  }

  #rowOf({ pair, held }: Hold): Row | undefined {
    return (held && this.#tables.at(pair[0], keyText(held.pair[1]))) ?? this.#tables.get(...pair);
  }

  /** The server follows an absent key, but not a `findBy` value, so one that found nothing is worth asking again. */
  #missedByName(hold: Hold): boolean {
    return this.#mayBeName(hold.pair) && !this.#tables.of(hold.pair[0]).confirmed.has(keyText(hold.held!.pair[1]));
  }

  #mayBeName([resource, finder]: Pair): boolean {
    return typeof finder === "string" && this.#tables.of(resource).info?.find_by !== undefined;
  }

  #use(pair: Pair): Hold {
    const id = finderId(pair);
    const hold = this.#holds.get(id) ?? { id, pair, users: 0 };
    this.#holds.set(id, hold);
    if (hold.known && this.#link.online && this.#missedByName(hold)) hold.known = false;
    hold.users++;
    return hold;
  }

  #leave(hold: Hold): void {
    if (--hold.users > 0 || hold.kept) return;
    this.#holds.delete(hold.id);
    this.#unbind(hold);
  }

  #unkeep(hold: Hold): void {
    hold.kept = undefined;
    hold.users++;
    this.#leave(hold);
  }

  #unbind(hold: Hold): void {
    if (hold.held?.holds.delete(hold) && hold.held.holds.size === 0) this.#unwanted.add(hold.held);
    this.#schedule();
  }

  #bind(hold: Hold, key: Key): void {
    const pair: Pair = [hold.pair[0], key];
    const id = keyId(pair);
    const held = this.held.get(id) ?? { id, pair, holds: new Set() };
    if (!this.held.has(id)) this.onChange?.(id);
    this.#unbind(hold);
    this.held.set(id, held);
    this.#unwanted.delete(held);
    held.holds.add(hold);
    hold.held = held;
    hold.known = true;
    this.#signals.touch(hold);
  }

  #forget(held: Held): void {
    this.held.delete(held.id);
    this.#unwanted.delete(held);
    this.onChange?.(held.id);
  }

  /** Whether the finder is known, or leads to a key that is held already. */
  #knows(hold: Hold): boolean {
    if (hold.known) return true;
    const [resource, finder] = hold.pair;
    // Digits may be the key of a row that is not in the map, and a key comes before a name.
    const text = /^\d+$/.test(keyText(finder)) ? keyText(finder) : this.#tables.locate(resource, finder);
    const held = this.held.get(rowId(resource, text));
    if (!held || (this.#mayBeName(hold.pair) && !this.#tables.of(resource).confirmed.has(text))) return false;
    this.#bind(hold, held.pair[1]);
    return true;
  }

  #enqueue(holds: Hold[], done: Call["done"]): Call {
    const call = { holds, done };
    this.#calls.add(call);
    this.#schedule();
    return call;
  }

  #finish(call: Call, error?: ReplenishError): void {
    if (!this.#calls.delete(call)) return;
    call.done(error);
    for (const hold of call.holds) this.#leave(hold);
  }

  #schedule(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    queueMicrotask(() => {
      this.#scheduled = false;
      this.#signals.step(() => this.#advance());
    });
  }

  /** Finishes the calls that need no request, and gives the others, up to the first release that has to wait for them. */
  #settle(): Call[] {
    const waiting: Call[] = [];
    for (const call of this.#calls) {
      if (call.release) {
        if (waiting.length > 0) break;
        for (const pair of call.release) {
          const held =
            this.#holds.get(finderId(pair))?.held ?? this.held.get(rowId(pair[0], this.#tables.locate(...pair)));
          for (const hold of [...(held?.holds ?? []), this.#holds.get(finderId(pair))]) if (hold) this.#unkeep(hold);
        }
        this.#calls.delete(call);
        this.#releasing.push(call);
      } else if (call.holds.every((hold) => this.#knows(hold))) this.#finish(call);
      else if (this.refusal) this.#finish(call, this.refusal);
      else waiting.push(call);
    }
    return waiting;
  }

  #advance(): void {
    const waiting = this.#settle();
    if (this.#sent) return;
    const { online } = this.#link;
    if (online && this.#unwanted.size > 0) return this.#sendRelease();
    for (const call of this.#releasing.splice(0)) call.done();
    if (waiting.length === 0) this.#width = Infinity;
    else if (online) this.#sendFetch(waiting.slice(0, this.#width));
  }

  /** As many of `items` as one message can carry, and at least one. */
  #part<T extends { pair: Pair }>(items: Iterable<T>): T[] {
    const { finders, message_bytes } = this.#link.limits;
    const part: T[] = [];
    let room = message_bytes - ENVELOPE_BYTES - 2;
    for (const item of items) {
      room -= bytesOf(item.pair) + 1;
      if (part.length > 0 && (room < 0 || part.length >= finders)) break;
      part.push(item);
    }
    return part;
  }

  #answered(): void {
    for (const hold of this.#sent ?? []) this.#leave(hold);
    this.#sent = undefined;
  }

  #sendRelease(): void {
    const part = this.#part(this.#unwanted);
    for (const held of part) this.#forget(held);
    this.#sent = [];
    const pairs = part.map(({ pair }) => pair).filter(([resource]) => this.#tables.of(resource).info);
    this.#link.request("release", grouped(pairs), () => {
      this.#answered();
      this.#advance();
    });
  }

  #sendFetch(calls: Call[]): void {
    const part = this.#part(new Set(calls.flatMap(({ holds }) => holds.filter((hold) => !this.#knows(hold)))));
    for (const hold of (this.#sent = part)) hold.users++;
    this.#link.request<"fetch">("fetch", grouped(part.map(({ pair }) => pair)), (reply) => {
      if (reply.status === "ok") {
        this.#tables.apply({ put: reply.response, cursor: reply.cursor });
        const keys = new Map(
          ungrouped(reply.keys).map(([resource, [finder, key]]) => [finderId([resource, finder]), key]),
        );
        for (const hold of part) this.#bind(hold, keys.get(hold.id) ?? hold.pair[1]);
      } else if (calls.length > 1) this.#width = calls.length >> 1;
      else {
        this.#width = Infinity;
        this.#finish(calls[0]!, errorOf(reply.response));
      }
      this.#answered();
      this.#advance();
    });
  }
}
