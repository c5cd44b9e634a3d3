// How a live query and a rule check are read beside the cycle, and then corrected for what they missed.
import type { Scalar } from "../../../shared/keys.ts";
import type { Published } from "../../app/catalog.ts";
import type { Changes } from "../../database/capture/change-log.ts";
import type { Condition } from "../../database/read/condition.ts";
import type { Snapshot } from "../../database/read/snapshot.ts";
import type { Table } from "../../database/schema/model.ts";
import { TooSlow } from "../../database/sql-connection.ts";
import type { Plan } from "../../query/plan.ts";
import type { StoredRow } from "../cache/render.ts";
import { CachedRow, imageId } from "../cache/row-cache.ts";
import { dependenciesOfExistence, type Dependency } from "../invalidation/dependencies.ts";
import { DependencyIndex, type Concerned, type Interval } from "../invalidation/dependency-index.ts";
import { QueryIndex } from "../invalidation/query-index.ts";
import { LiveQuery, RuleCheck, type Subscriber } from "../live/subscribers.ts";
import type { Subscriptions } from "../live/subscriptions.ts";
import { hastyBudget, patientBudget } from "../maintain/budgets.ts";
import { tooManyRows } from "../maintain/read-lists.ts";
import { settleAll } from "../settle-all.ts";
import { readFirstAnswer, updateQueries } from "../maintain/update-queries.ts";
import type { SideJob } from "./side-read.ts";

/** The first answer could not be corrected for what it missed without holding up others. */
export class Outdated extends Error {}

/** The ids of a table's changed rows. */
export function changedIds(table: Table, changes: Changes | undefined): Set<Scalar> | "all" {
  const changed = changes ? (changes.get(table) ?? []) : "all";
  if (changed === "all") return changed;
  const images = changed.flatMap(({ before, after }) => [before, after]).filter((image) => image !== undefined);
  return new Set(images.map((image) => imageId(table, image)));
}

/** What the missed changes mean for something with these dependencies. */
export function concernedBy(
  dependencies: readonly Dependency[],
  missed: Interval,
  budgetMs: number,
): Promise<Concerned> {
  const index = new DependencyIndex();
  index.add(dependencies, dependencies);
  return index.concerned(missed, budgetMs);
}

export function ruleCheckJob(
  subscriptions: Subscriptions,
  key: string,
  table: Table,
  where: Condition,
): SideJob<boolean> {
  return {
    read: (snapshot) => snapshot.limitedTo(undefined).exists(table, where),
    async adopt(passed, missed) {
      const known = subscriptions.find<RuleCheck>(key);
      if (known) return known;
      const dependencies = missed.changes.size > 0 ? dependenciesOfExistence(table, where) : [];
      const { dirty } = await concernedBy(dependencies, missed, subscriptions.limits.queryMs / 5);
      const passes = dirty.size > 0 ? await missed.snapshot.limitedTo(undefined).exists(table, where) : passed;
      return subscriptions.shareCheck(new RuleCheck(key, table, where, passes));
    },
  };
}

interface FirstAnswer {
  query: LiveQuery;
  /** The rows that the cache lacked, by id. */
  rows: Map<Published, Map<Scalar, StoredRow | undefined>>;
}

async function readUncachedRows({ rows: cache, limits }: Subscriptions, query: LiveQuery, snapshot: Snapshot) {
  const shown = new Map<Published, Map<Scalar, CachedRow>>();
  for (const node of query.nodes()) {
    const byId = shown.get(node.resource) ?? new Map<Scalar, CachedRow>();
    shown.set(node.resource, byId);
    for (const list of node.lists.values())
      for (const item of node.shownOf(list)) byId.set(item.id, new CachedRow(node.resource, node.keyOf(item)));
  }
  if ([...shown.values()].reduce((sum, byId) => sum + byId.size, 0) > limits.rowsHeld) throw tooManyRows(limits);

  const rows: FirstAnswer["rows"] = new Map();
  const reads = Array.from(shown, async ([resource, byId]) => {
    const wanted = [...byId].filter(([id]) => !cache.of(resource).get(id)?.stored);
    const found = await cache.read(
      snapshot.limitedTo(undefined),
      resource,
      wanted.map(([, row]) => row),
      true,
    );
    rows.set(resource, new Map(wanted.map(([id], i) => [id, found[i]])));
  });
  await settleAll(reads);
  return rows;
}

/** If a client `insists`, the correction may take `queryMs`. Others wait for that, so it is charged to that client. */
export function liveQueryJob(
  subscriptions: Subscriptions,
  key: string,
  plan: Plan,
  insists: Subscriber | undefined,
): SideJob<FirstAnswer> {
  const { limits } = subscriptions;

  async function catchUp(query: LiveQuery, missed: Interval): Promise<void> {
    const index = new QueryIndex();
    index.add(query);
    const concerned = await index.dependencies.concerned(missed, limits.queryMs / 5);
    const budget = hastyBudget(insists ? limits.queryMs : Math.ceil(limits.queryMs / 10));
    const mending = { index: index.lists, interval: missed, concerned, catchingUp: true, budget, limits };
    const spentBefore = query.spentMs;
    const { updates, failed } = await updateQueries(mending);
    insists?.charge(query.spentMs - spentBefore);
    if (failed.has(query)) throw insists ? failed.get(query) : new Outdated();
    updates.get(query)?.commit(undefined);
  }

  return {
    async read(snapshot) {
      const query = new LiveQuery(key, plan);
      await readFirstAnswer(query, snapshot, patientBudget(limits), limits).catch((error: unknown) => {
        if (error instanceof TooSlow && !snapshot.isCapped) subscriptions.onSlowQuery(query, true);
        throw error;
      });
      if (query.spentMs > limits.queryMs / 5 && !snapshot.isCapped) subscriptions.onSlowQuery(query, false);
      return { query, rows: await readUncachedRows(subscriptions, query, snapshot) };
    },
    needsOldRows: ({ query }) =>
      (query.root.counts && !query.rootList.complete) || query.nodes().some((node) => node.tallies.length > 0),
    async adopt({ query, rows }, missed) {
      const known = subscriptions.find<LiveQuery>(key);
      if (known) return known;
      if (missed.changes.size > 0) await catchUp(query, missed);
      for (const [resource, byId] of rows) {
        const changed = changedIds(resource.table, missed.changes);
        if (changed === "all") continue;
        for (const [id, stored] of byId) {
          if (stored && !changed.has(id))
            subscriptions.rows.entry(resource, subscriptions.rows.keyOf(resource, stored)).stored ??= stored;
        }
      }
      return subscriptions.shareQuery(query, missed.snapshot.limitedTo(undefined));
    },
  };
}
