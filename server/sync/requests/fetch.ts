import type { Finder, Key } from "../../../shared/keys.ts";
import type { Published } from "../../app/catalog.ts";
import type { Snapshot } from "../../database/read/snapshot.ts";
import { accept } from "../../database/schema/values.ts";
import { keyFrom, tupleOf } from "../../query/keys.ts";
import { tooManyRows } from "../live/run-query.ts";
import type { ClientState } from "../connections/client-state.ts";
import type { Cycle } from "../cycle/cycle.ts";
import { FetchedKeys, type RuleScope } from "../live/subscribers.ts";
import { keyJson, section } from "../cycle/deltas.ts";
import { Encoded } from "../connections/transport-interface.ts";
import type { Subscriptions } from "../live/subscriptions.ts";
import { idOf, type CachedRow, type RowCache } from "../cache/row-cache.ts";

export type FetchRequest = readonly (readonly [Published, readonly Finder[]])[];

/** Whether a client under the same rule has the row, as far as a quick look shows. */
function vouchedFor(entry: CachedRow, scope: RuleScope): boolean {
  let looked = 0;
  for (const owner of entry.owners) {
    if (owner instanceof FetchedKeys && owner.scope === scope) return owner.has(entry);
    if (++looked === 4) break;
  }
  return false;
}

/** For each of `entries`, whether it has a row which the scope's rule lets through. Those are loaded. At most two queries. */
export async function readableAmong(
  rows: RowCache,
  scope: RuleScope,
  entries: readonly (CachedRow | undefined)[],
  snapshot: Snapshot,
): Promise<boolean[]> {
  const { resource, rule } = scope;
  const unread: number[] = [];
  const unchecked: number[] = [];
  const readable = entries.map((entry, i) => {
    if (!entry) return false;
    if (entry.stored && (rule === true || vouchedFor(entry, scope))) return true;
    (entry.stored ? unchecked : unread).push(i);
    return false;
  });
  if (unread.length > 0) {
    const wanted = unread.map((i) => entries[i]!);
    const found = await rows.read(snapshot, resource, wanted, rule);
    unread.forEach((i, j) => (readable[i] = (wanted[j]!.stored = found[j]) !== undefined));
  }
  if (unchecked.length > 0) {
    const keys = unchecked.map((i) => tupleOf(entries[i]!.key));
    const found = await snapshot.meet(resource.table, keys, rule);
    unchecked.forEach((i, j) => (readable[i] = found[j]!));
  }
  return readable;
}

/** Points the string finders that found nothing as keys at the rows that `findBy` finds for them. */
async function findByField(
  rows: RowCache,
  scope: RuleScope,
  finders: readonly Finder[],
  entries: (CachedRow | undefined)[],
  readable: boolean[],
  snapshot: Snapshot,
) {
  const { resource, rule } = scope;
  const column = resource.findBy!;
  const asked = finders.flatMap((finder, i) => {
    const value = typeof finder === "string" && !readable[i] ? accept(column, finder) : undefined;
    return value === undefined ? [] : [{ i, value }];
  });
  const found = await snapshot.rows(
    resource.table,
    [column],
    asked.map(({ value }) => [value]),
    rule,
    resource.columns,
  );
  found.forEach((stored, j) => {
    if (!stored) return;
    const entry = (entries[asked[j]!.i] = rows.entry(resource, rows.keyOf(resource, stored)));
    entry.stored ??= stored;
    readable[asked[j]!.i] = true;
  });
}

/** A list of rows for every resource, as JSON. */
export function responseJson(
  { catalog, rows }: Subscriptions,
  lists: ReadonlyMap<Published, readonly CachedRow[]>,
): string {
  let json = "";
  for (const resource of catalog.resources.values()) {
    const entries = lists.get(resource);
    json += `${json === "" ? "" : ","}${JSON.stringify(resource.name)}:${entries ? rows.list(entries) : "[]"}`;
  }
  return `{${json}}`;
}

const sameKey = (a: Key, b: Key): boolean => a === b || (typeof a === "object" && idOf(a) === idOf(b));

/** Holds what a request finds, and gives the reply as JSON. */
export async function fetch(
  cycle: Cycle,
  client: ClientState,
  request: FetchRequest,
  snapshot: Snapshot,
): Promise<string> {
  const { subscriptions } = cycle;
  const { rows } = subscriptions;
  const wanted: CachedRow[] = [];
  let byName = 0;
  const parts = request.map(([resource, finders]) => {
    const entries = finders.map((finder) => {
      const key = keyFrom(resource, finder);
      if (key !== undefined) return wanted[wanted.push(rows.entry(resource, key)) - 1];
      if (resource.findBy) byName++;
      return undefined;
    });
    return { resource, finders, entries, fetched: subscriptions.fetched(client, resource), readable: [] as boolean[] };
  });
  if (!client.hasRoom(wanted, byName)) throw tooManyRows(subscriptions.limits);

  for (const part of parts) {
    const { scope } = part.fetched;
    part.readable = await readableAmong(rows, scope, part.entries, snapshot);
    if (part.resource.findBy && part.readable.includes(false)) {
      await findByField(rows, scope, part.finders, part.entries, part.readable, snapshot);
    }
  }

  const lists = new Map<Published, CachedRow[]>();
  const missing: [string, Finder[]][] = [];
  const keys: [string, [Finder, Key][]][] = [];
  for (const { resource, finders, entries, fetched, readable } of parts) {
    const found: CachedRow[] = [];
    const heldBefore = fetched.keys.size;
    const absent: Finder[] = [];
    const aliases: [Finder, Key][] = [];
    finders.forEach((finder, i) => {
      const entry = entries[i];
      const present = readable[i]!;
      if (present) found.push(entry!);
      else absent.push(finder);
      if (!entry) return;
      subscriptions.hold(fetched, entry, present);
      if (!sameKey(finder, entry.key)) aliases.push([finder, entry.key]);
    });
    // If each finder added a key, none was a repeat.
    lists.set(resource, fetched.keys.size - heldBefore === finders.length ? found : [...new Set(found)]);
    if (absent.length > 0)
      missing.push([resource.name, [...new Map(absent.map((finder) => [idOf(finder), finder])).values()]]);
    if (aliases.length > 0) keys.push([resource.name, aliases]);
  }
  const side = (name: string, entries: [string, unknown][]) =>
    entries.length > 0 ? `,"${name}":${JSON.stringify(Object.fromEntries(entries))}` : "";
  return `{"status":"ok","response":${responseJson(subscriptions, lists)},"cursor":"${cycle.cursor}"${side("missing", missing)}${side("keys", keys)}}`;
}

/** Lets go of fetched keys, and sends the removal of the rows that no watch holds. */
export function release(cycle: Cycle, client: ClientState, request: FetchRequest): void {
  const { subscriptions } = cycle;
  let gone: CachedRow[] = [];
  for (const [resource, finders] of request) {
    const fetched = client.fetched.find((each) => each.scope.resource === resource);
    if (!fetched) continue;
    const held = subscriptions.rows.of(resource);
    for (const finder of finders) {
      const entry = held.get(idOf(keyFrom(resource, finder) ?? finder));
      if (entry && subscriptions.release(fetched, entry)) gone.push(entry);
    }
    // A Map that has grown old keeps what passes through it alive until a full collection.
    if (fetched.keys.size === 0) fetched.keys = new Map();
  }
  for (const { query } of client.watches.values()) gone = gone.filter((entry) => !query.has(entry));
  if (gone.length > 0 && !client.closed)
    client.sink.send("merge", new Encoded(`{"cursor":"${cycle.cursor}"${section("remove", gone, keyJson)}}`));
}
