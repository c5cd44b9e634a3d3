// The writing half of a cycle: it updates the row cache and each query's result, and records which rows entered, left
// or changed for whom. It waits for nothing, so no request can see the state half updated.
import type { Failure } from "../../../shared/protocol.ts";
import type { Published } from "../../app/catalog.ts";
import type { CachedRow, RowOwner } from "../cache/row-cache.ts";
import { FetchedKeys, LiveQuery, type Binding, type Subscriber, type Watch } from "../live/subscribers.ts";
import type { Subscriptions } from "../live/subscriptions.ts";
import { tooSlowToKeep } from "../maintain/budgets.ts";
import { OutOfTime } from "../maintain/statements.ts";
import { Deltas, RowChanges } from "./deltas.ts";
import type { ChangesRead } from "./read-changes.ts";

export interface Applied {
  deltas: Deltas;
  /** Watches that hold more rows than before. */
  grown: Watch[];
  /** Clients whose deltas have just stopped, until their watches are read anew. */
  fallenBehind: Subscriber[];
}

/** Sorts out the watches that this cycle has no answer for: those to end, and those to read anew beside the cycle. */
function unanswered({ failed, rebound }: ChangesRead): { ended: Set<Watch>; stale: Set<Watch> } {
  const ended = new Set<Watch>();
  const stale = new Set<Watch>();
  for (const [shared, error] of failed) {
    for (const watch of shared.users) {
      if (shared instanceof LiveQuery && rebound.has(watch)) continue;
      (error instanceof OutOfTime ? ended : stale).add(watch);
    }
  }
  for (const [watch, binding] of rebound)
    if (!binding || [binding.query, ...binding.ruleChecks].some((shared) => failed.has(shared))) stale.add(watch);
  for (const watch of ended) stale.delete(watch);
  for (const watch of stale) rebound.delete(watch);
  return { ended, stale };
}

/** The clients that have fetched any of these resources' keys. */
function fetchersOf({ rows }: Subscriptions, resources: Iterable<Published>): Set<Subscriber> {
  const clients = new Set<Subscriber>();
  for (const resource of resources) {
    for (const row of rows.of(resource).values())
      for (const owner of row.owners) if (owner instanceof FetchedKeys) clients.add(owner.client);
  }
  return clients;
}

/** Makes the rows that were read current, and notes in each backlog which of its rows that changes. */
function commitRows({ rows, behind }: Subscriptions): Map<CachedRow, string> {
  const cameOrWent = behind.size === 0 ? [] : [...rows.incoming].filter(([row, stored]) => !stored || !row.stored);
  const patches = rows.commit();
  for (const { backlog } of behind) {
    for (const row of [...patches.keys(), ...cameOrWent.map(([each]) => each)])
      if (backlog!.rows.has(row)) backlog!.changed.add(row);
  }
  return patches;
}

/** A query's rows before `changes`. */
function rowsBefore(query: LiveQuery | undefined, changes: RowChanges | undefined): Set<CachedRow> {
  const rows = new Set(query?.rows.keys());
  for (const [row, entered] of changes?.moved ?? []) {
    if (entered) rows.delete(row);
    else rows.add(row);
  }
  return rows;
}

/** What a watch sees when it goes from having `before` to showing another live query. */
function changesOfMove(
  before: ReadonlySet<CachedRow>,
  to: LiveQuery,
  patches: ReadonlyMap<CachedRow, string>,
  was?: string,
) {
  const moved = new Map<CachedRow, boolean>();
  for (const row of to.rows.keys()) if (!before.has(row)) moved.set(row, true);
  for (const row of before) if (!to.has(row)) moved.set(row, false);
  const changes = new RowChanges(moved, to.result === was ? undefined : { whole: () => to.result });
  for (const row of patches.keys()) if (before.has(row) && to.has(row)) changes.patched.push(row);
  return changes;
}

export function apply(subscriptions: Subscriptions, read: ChangesRead, explain: (error: unknown) => Failure): Applied {
  const { queries, failed, flipped, rebound, readable } = read;
  const { ended, stale } = unanswered(read);
  // Both of these look at the state before the commit.
  const waiting = [...Array.from(stale, ({ client }) => client), ...fetchersOf(subscriptions, read.unreadable.keys())];
  const fallenBehind = waiting.filter((client) => subscriptions.startBacklog(client));
  const resultsBefore = new Map(Array.from(rebound.keys(), ({ query }) => [query, query?.result]));

  subscriptions.unreadable = new Set(read.unreadable.keys());
  const patches = commitRows(subscriptions);
  const deltas = new Deltas(subscriptions.rows, patches);
  const grown: Watch[] = [];
  const byOwner = new Map<RowOwner, RowChanges>();
  const changesOf = (owner: RowOwner) => byOwner.get(owner) ?? byOwner.set(owner, new RowChanges()).get(owner)!;

  for (const watch of stale) subscriptions.unbind(watch);
  for (const watch of ended) {
    deltas.add(watch.client, RowChanges.ending(watch.query!.rows.keys(), explain(tooSlowToKeep())), watch.id);
    subscriptions.unwatch(watch);
  }
  for (const check of flipped) check.passes = !check.passes;

  for (const [query, { update, rows }] of queries) {
    if (failed.has(query)) continue;
    const change = update.changeJson();
    const { size } = query.rows;
    update.commit(subscriptions.index.lists);
    const moved = subscriptions.moveRows(query, rows);
    if (change === undefined) continue;
    query.resultChanged();
    byOwner.set(query, new RowChanges(moved, { whole: () => query.result, change }));
    if (query.rows.size > size) for (const watch of query.users) grown.push(watch);
  }

  for (const [scope, verdicts] of readable) {
    for (const [row, now] of verdicts) {
      for (const fetched of scope.users.size < row.ownerCount ? scope.users : row.owners) {
        if (!(fetched instanceof FetchedKeys) || fetched.scope !== scope || fetched.keys.get(row) !== !now) continue;
        fetched.keys.set(row, now);
        changesOf(fetched).moved.set(row, now);
      }
    }
  }

  for (const row of patches.keys()) {
    for (const owner of row.owners)
      if (owner.has(row) && !byOwner.get(owner)?.moved.has(row)) changesOf(owner).patched.push(row);
  }

  for (const [owner, changes] of byOwner) {
    if (owner instanceof FetchedKeys) deltas.add(owner.client, changes);
    if (!(owner instanceof LiveQuery)) continue;
    for (const watch of owner.users)
      if (rebound.size === 0 || !rebound.has(watch)) deltas.add(watch.client, changes, watch.id);
  }

  const moves = new Map<string, RowChanges>();
  for (const [watch, binding] of rebound as Map<Watch, Binding>) {
    const { query } = watch;
    const key = `${query?.key}\n${binding.query.key}`;
    if (!moves.has(key)) {
      const before = rowsBefore(query, query && byOwner.get(query));
      moves.set(key, changesOfMove(before, binding.query, patches, resultsBefore.get(query)));
    }
    deltas.add(watch.client, moves.get(key)!, watch.id);
    subscriptions.rebind(watch, binding);
    grown.push(watch);
  }

  for (const [shared, error] of failed) {
    if (shared instanceof LiveQuery && error instanceof OutOfTime) subscriptions.onSlowQuery(shared, true);
    subscriptions.drop(shared);
  }
  return { deltas, grown, fallenBehind };
}
