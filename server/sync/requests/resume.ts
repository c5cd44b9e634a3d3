// Rebuilds a client's books from what it says it has, and sends only the difference. Nothing was stored for it.
import type { Key, Scalar } from "../../../shared/keys.ts";
import type { Payload } from "../../../shared/protocol.ts";
import type { Published } from "../../app/catalog.ts";
import type { Changes } from "../../database/capture/change-log.ts";
import { TooSlow } from "../../database/sql-connection.ts";
import type { Snapshot } from "../../database/read/snapshot.ts";
import { keyFrom } from "../../query/keys.ts";
import type { WatchTarget } from "../../query/topics.ts";
import { tooManyRows } from "../live/run-query.ts";
import { type ClientState } from "../connections/client-state.ts";
import { viewerKey } from "../../app/viewer.ts";
import type { Cycle } from "../cycle/cycle.ts";
import { readableAmong } from "./fetch.ts";
import type { Binding } from "../live/subscribers.ts";
import { endedResult, section } from "../cycle/deltas.ts";
import type { Subscriptions } from "../live/subscriptions.ts";
import { byResource, idOf, type CachedRow } from "../cache/row-cache.ts";
import { imageId, type Failed } from "../cycle/read-changes.ts";

/** Past this many changed rows since a cursor, a busy table's rows are all sent again. */
const MOST_ENTRIES = 100_000;

type Resumption = Omit<Payload<"resume">, "watches"> & { watches: readonly (WatchTarget | Failed)[] };

/** A crowd that comes back after a restart shares a few cursors. */
const remembered = new WeakMap<Snapshot, Map<string, Changes | undefined>>();

async function changesSince(snapshot: Snapshot, position: string | undefined): Promise<Changes | undefined> {
  if (position === undefined) return undefined;
  const known = remembered.get(snapshot) ?? remembered.set(snapshot, new Map()).get(snapshot)!;
  if (!known.has(position)) known.set(position, await snapshot.changesSince(position, MOST_ENTRIES));
  return known.get(position);
}

/** Binds each watch that can be, and adds its rows to `held`. One that cannot be fails alone. */
async function bindAll(
  subscriptions: Subscriptions,
  client: ClientState,
  watches: Resumption["watches"],
  held: Set<CachedRow>,
  snapshot: Snapshot,
) {
  const { limits } = subscriptions;
  const deadline = performance.now() + 10 * limits.queryMs;
  const bindings: (Binding | Failed)[] = [];
  for (const target of watches) {
    try {
      if ("error" in target) throw target.error;
      if (performance.now() > deadline) throw new TooSlow();
      const binding = await subscriptions.bind(client, target, snapshot);
      const added = [...binding.query.answer.rows].filter((entry) => !held.has(entry));
      if (held.size + added.length > limits.rowsHeld) throw tooManyRows(limits);
      for (const entry of added) held.add(entry);
      bindings.push(binding);
    } catch (error) {
      if (!("error" in target || snapshot.blamesQuery(error))) throw error;
      bindings.push({ error });
    }
  }
  return bindings;
}

function changedIds(resource: Published, changes: Changes | undefined): Set<Scalar> | "all" {
  const changed = changes ? (changes.get(resource.table) ?? []) : "all";
  if (changed === "all") return changed;
  return new Set(
    changed.flatMap(({ before, after }) =>
      [before, after].flatMap((image) => (image ? [imageId(resource, image)] : [])),
    ),
  );
}

/** A key that is claimed and not deserved is removed whether its row is absent or unreadable, which tells nothing. */
function compare(
  subscriptions: Subscriptions,
  deserved: ReadonlySet<CachedRow>,
  has: Resumption["has"] = {},
  changes: Changes | undefined,
) {
  const claimed = new Set<CachedRow>();
  const remove: [string, Key[]][] = [];
  for (const [name, keys] of Object.entries(has)) {
    const resource = subscriptions.catalog.resources.get(name);
    const gone = keys.filter((key) => {
      const entry = resource && subscriptions.rows.of(resource).get(idOf(keyFrom(resource, key) ?? key));
      return !(entry && deserved.has(entry) && claimed.add(entry));
    });
    if (gone.length > 0) remove.push([name, gone]);
  }
  const put = [...byResource(deserved)].flatMap(([resource, entries]) => {
    const changed = changedIds(resource, changes);
    return changed === "all" ? entries : entries.filter((entry) => !claimed.has(entry) || changed.has(idOf(entry.key)));
  });
  return { put, remove };
}

/** Replaces all that the client holds, and gives the reply as JSON. */
export async function resume(
  cycle: Cycle,
  client: ClientState,
  given: Resumption,
  snapshot: Snapshot,
): Promise<string> {
  const { subscriptions } = cycle;
  const { rows, catalog, limits } = subscriptions;
  const changes = await changesSince(snapshot, given.cursor ? cycle.positionOf(given.cursor) : undefined);

  // A resource that a later release of the app has dropped is no mistake of the client's.
  const held = new Set<CachedRow>();
  for (const [name, finders] of Object.entries(given.fetched ?? {})) {
    const resource = catalog.resources.get(name);
    for (const finder of resource ? finders : []) {
      const key = keyFrom(resource!, finder);
      if (key !== undefined && held.add(rows.entry(resource!, key)).size > limits.rowsHeld) throw tooManyRows(limits);
    }
  }
  const fetched = byResource(held);
  const readable = new Set<CachedRow>();
  for (const [resource, entries] of fetched) {
    const found = await readableAmong(rows, subscriptions.fetched(client, resource).scope, entries, snapshot);
    entries.forEach((entry, i) => found[i] && readable.add(entry));
  }

  const bindings = await bindAll(subscriptions, client, given.watches, held, snapshot);
  const deserved = new Set(readable);
  for (const binding of bindings)
    for (const entry of "query" in binding ? binding.query.answer.rows : []) deserved.add(entry);
  await rows.load(snapshot, deserved);

  const pending = given.pending ?? [];
  const applied = new Set(
    pending.length > 0 ? await snapshot.applied(pending.map((id) => [viewerKey(client.viewer?.id), id])) : [],
  );
  const settled = pending.filter((_, i) => applied.has(i));

  const { put, remove } = compare(subscriptions, deserved, given.has, changes);
  const putJson = section("put", put, (entry) => rows.json(entry));

  subscriptions.releaseAll(client);
  for (const [resource, entries] of fetched) {
    const owner = subscriptions.fetched(client, resource);
    for (const entry of entries) subscriptions.hold(owner, entry, readable.has(entry));
  }
  const results = bindings.map((binding, i) =>
    "error" in binding
      ? [`ended${i}`, endedResult(cycle.explain(binding.error))]
      : [subscriptions.watch(client, given.watches[i] as WatchTarget, binding).id, binding.query.answer.result],
  );
  // The old connection's server may yet commit one of these.
  const expires = Date.now() + 4 * limits.mutationMs;
  for (const [id, known] of client.pending ?? []) if (known.expires !== undefined) cycle.forget(client, id);
  pending.forEach((id, i) => applied.has(i) || cycle.expect(client, id, { expires }));

  const delta =
    `{"cursor":"${cycle.cursor}"${putJson}` +
    (remove.length > 0 ? `,"remove":${JSON.stringify(Object.fromEntries(remove))}` : "") +
    (results.length > 0 ? `,"results":{${results.map(([id, result]) => `"${id}":${result}`).join()}}` : "") +
    (settled.length > 0 ? `,"settled":${JSON.stringify(settled)}}` : "}");
  return `{"status":"ok","response":${delta},"watches":${JSON.stringify(results.map(([id]) => id))}${changes ? "" : ',"reset":true'}}`;
}
