// The reading half of a turn: what the changes mean for everything that is held. It alters nothing that clients have.
import { ReplenishError } from "../../../shared/errors.ts";
import type { Published } from "../../app/catalog.ts";
import type { LoggedChange, Changes } from "../../database/capture/change-log.ts";
import type { Snapshot } from "../../database/read/snapshot.ts";
import { tupleOf } from "../../query/keys.ts";
import { answer, type Answer } from "../live/run-query.ts";
import type { Concerned } from "../invalidation/dependency-index.ts";
import {
  FetchedKeys,
  RuleCheck,
  LiveQuery,
  RuleScope,
  type Binding,
  type Dependent,
  type Subscriber,
  type Watch,
} from "../live/subscribers.ts";
import type { Subscriptions } from "../live/subscriptions.ts";
import { idOf, keyAt, type CachedRow, type RowCache } from "../cache/row-cache.ts";

/** A query that has become too large or too slow, which ends its watches and nothing else. */
export type Failed = { error: unknown };

export interface ChangesRead {
  answers: Map<LiveQuery, Answer | Failed>;
  flipped: Set<RuleCheck>;
  rebound: Map<Watch, Binding | Failed>;
  /** For fetched keys that may have changed: whether each has a readable row now. */
  readable: Map<RuleScope, Map<CachedRow, boolean>>;
}

export function imageId(resource: Published, image: readonly unknown[]) {
  const { key } = resource.table;
  return key.length === 1
    ? (image[key[0]!.index] as number)
    : idOf(
        keyAt(
          resource,
          key.map(({ index }) => image[index]),
        ),
      );
}

/** Reads the held rows that changed. Their old and new values then tell which columns a change touched. */
async function reload(
  rows: RowCache,
  resource: Published,
  changed: readonly LoggedChange[] | "all",
  snapshot: Snapshot,
): Promise<void> {
  const held = rows.of(resource);
  if (held.size === 0) return;
  const find = (image: LoggedChange["before"]) => image && held.get(imageId(resource, image));
  const touched =
    changed === "all" ? [] : changed.map((change) => ({ change, from: find(change.before), to: find(change.after) }));
  const entries = new Set(changed === "all" ? held.values() : []);
  for (const { from, to } of touched) {
    if (from) entries.add(from);
    if (to) entries.add(to);
  }
  const list = [...entries];
  const found = await rows.read(snapshot, resource, list, true);
  list.forEach((entry, i) => rows.incoming.set(entry, found[i]));

  for (const { change, from, to } of touched) {
    const old = from?.stored;
    const now = to && rows.incoming.get(to);
    resource.columns.forEach((column, i) => {
      if (column.logged) return;
      if (old) change.before![column.index] = old[i];
      if (now) change.after![column.index] = now[i];
    });
  }
}

function failedIn(snapshot: Snapshot): (error: unknown) => Failed {
  return (error) => {
    if (snapshot.blamesQuery(error)) return { error };
    throw error;
  };
}

/** Each rerun's time is split among its watchers. One that only clients with no time left watch is ended. */
async function rerun(
  subscriptions: Subscriptions,
  queries: readonly LiveQuery[],
  snapshot: Snapshot,
): Promise<ChangesRead["answers"]> {
  const answers: ChangesRead["answers"] = new Map();
  const spent = new Map<Subscriber, number>();
  const exhausted = (query: LiveQuery, { client }: Watch) => {
    const soFar = spent.get(client) ?? 0;
    return soFar + query.costMs > client.slowMs && soFar > client.creditMs;
  };
  for (const query of queries) {
    let wanted = false;
    for (const watch of query.users) if ((wanted = !exhausted(query, watch))) break;
    if (!wanted) {
      answers.set(query, {
        error: new ReplenishError(
          "too_large",
          "the query is too slow to be kept live while its rows change this often",
        ),
      });
      continue;
    }
    const started = performance.now();
    answers.set(
      query,
      await answer(query.plan, snapshot, subscriptions.rows, subscriptions.limits).catch(failedIn(snapshot)),
    );
    query.costMs = performance.now() - started;
    const share = query.costMs / query.users.size;
    if (share > 0.2) for (const { client } of query.users) spent.set(client, (spent.get(client) ?? 0) + share);
  }
  for (const [client, ms] of spent) client.charge(ms);
  return answers;
}

async function recheck(
  rows: RowCache,
  concerned: Concerned<Dependent>,
  snapshot: Snapshot,
): Promise<ChangesRead["readable"]> {
  const readable: ChangesRead["readable"] = new Map();
  const verdicts = (scope: RuleScope) => readable.get(scope) ?? readable.set(scope, new Map()).get(scope)!;
  const doubted = new Map<RuleScope, Set<CachedRow>>();
  const doubt = (scope: RuleScope, entry: CachedRow) =>
    doubted.set(scope, (doubted.get(scope) ?? new Set<CachedRow>()).add(entry));

  for (const [entry, stored] of rows.incoming) {
    if (stored && entry.stored) continue;
    for (const owner of entry.owners) {
      if (owner instanceof FetchedKeys && (!stored || owner.scope.rule === true))
        verdicts(owner.scope).set(entry, stored !== undefined);
    }
  }
  for (const scope of concerned.dirty) {
    if (scope instanceof RuleScope)
      for (const { keys } of scope.users) for (const entry of keys.keys()) doubt(scope, entry);
  }
  for (const { keys, dependents } of concerned.rows) {
    for (const resource of new Set(Array.from(dependents, (scope) => (scope as RuleScope).resource))) {
      for (const key of keys) {
        const entry = rows.of(resource).get(idOf(keyAt(resource, key)));
        for (const owner of entry?.owners ?? [])
          if (owner instanceof FetchedKeys && dependents.has(owner.scope)) doubt(owner.scope, entry!);
      }
    }
  }

  for (const [scope, set] of doubted) {
    const { table } = scope.resource;
    const entries = [...set];
    const keys = entries.map((entry) => tupleOf(entry.key));
    const found = await snapshot.meet(table, keys, scope.rule);
    await rows.load(
      snapshot,
      entries.filter((_, i) => found[i]),
    );
    const present = (entry: CachedRow) =>
      (rows.incoming.has(entry) ? rows.incoming.get(entry) : entry.stored) !== undefined;
    entries.forEach((entry, i) => verdicts(scope).set(entry, found[i]! && present(entry)));
  }
  return readable;
}

export async function readChanges(
  subscriptions: Subscriptions,
  changes: Changes,
  snapshot: Snapshot,
): Promise<ChangesRead> {
  const { rows, catalog, limits } = subscriptions;
  for (const resource of catalog.resources.values()) {
    const changed = changes.get(resource.table);
    if (changed) await reload(rows, resource, changed, snapshot);
  }

  const concerned = await subscriptions.dependencyIndex.concerned(changes, snapshot, limits.queryMs / 5);
  const flipped = new Set<RuleCheck>();
  const queries: LiveQuery[] = [];
  for (const dependent of concerned.dirty) {
    if (dependent instanceof LiveQuery) queries.push(dependent);
    else if (
      dependent instanceof RuleCheck &&
      dependent.open !== (await snapshot.exists(dependent.table, dependent.where))
    )
      flipped.add(dependent);
  }
  const answers = await rerun(subscriptions, queries, snapshot);

  const rebound: ChangesRead["rebound"] = new Map();
  for (const watch of new Set([...flipped].flatMap((check) => [...check.users]))) {
    rebound.set(
      watch,
      await subscriptions.bind(watch.client, watch.target, snapshot, flipped).catch(failedIn(snapshot)),
    );
  }

  const needed = new Set<Answer>();
  for (const outcome of answers.values()) if ("rows" in outcome) needed.add(outcome);
  for (const binding of rebound.values())
    if ("query" in binding && !answers.has(binding.query)) needed.add(binding.query.answer);
  await rows.load(
    snapshot,
    [...needed].flatMap((each) => [...each.rows]),
  );

  return { answers, flipped, rebound, readable: await recheck(rows, concerned, snapshot) };
}
