// Aggregates over each listed row's relations, such as a thread's count of posts.
import type { Scalar } from "../../../shared/keys.ts";
import { parseGroup } from "../../database/read/tallies.ts";
import { tupleOf } from "../../query/keys.ts";
import { concerns, type Candidates } from "../invalidation/candidates.ts";
import type { ListIndex } from "../invalidation/list-index.ts";
import type { Item, QueryNode } from "../live/query-tree.ts";
import type { Draft } from "./draft.ts";
import { adjusted, groupId, partQuestion, readParts } from "./parts.ts";
import { NO_ROWS, sortKeyOf, type RunningReading } from "./readings.ts";

/** Brings up to date, in `draft.readings`, the aggregates of the listed rows that the changes concern. */
export async function adjustRowAggregates(draft: Draft, index: ListIndex, candidates: Candidates): Promise<void> {
  const concerned = new Map<QueryNode, Map<Scalar, Item>>();
  for (const [table, byId] of candidates) {
    for (const candidate of byId.values()) {
      for (const item of index.itemsOf(table, candidate.id)) {
        const { node } = item.list;
        if (node.tallies.length === 0 || draft.rerun.has(node) || !concerns(candidate, node)) continue;
        concerned.set(node, (concerned.get(node) ?? new Map<Scalar, Item>()).set(item.id, item));
      }
    }
  }
  if (concerned.size === 0) return;

  const parts = await readParts(draft, new Map(Array.from(concerned.keys(), (node) => [node, []])), candidates);
  for (const [node, items] of concerned) {
    const own = parts.get(node);
    const readings = new Map<Scalar, readonly RunningReading[] | null>();
    for (const [id, item] of items) {
      const next = own && adjusted(node, item.readings!, own, groupId(tupleOf(node.keyOf(item))));
      if (own && !next) draft.statements.countRerun(node, "aggregate");
      readings.set(id, next ?? null);
    }
    draft.readings.set(node, readings);
  }
}

/** What is known of the node's rows' aggregates at the new snapshot: adjusted, or else as they were. */
function knownReadings(draft: Draft, node: QueryNode, items: readonly Item[]) {
  const known = new Map(draft.readings.get(node));
  if (draft.rerun.has(node) || items.every(({ id }) => known.has(id))) return known;
  for (const list of new Set(items.map((item) => item.list)))
    for (const { id, readings } of list.items) if (!known.has(id)) known.set(id, readings!);
  return known;
}

function setReadings(item: Item, readings: readonly RunningReading[]): void {
  const { aggregates, spec } = item.list.node;
  item.readings = readings;
  if (!item.list.node.sortedByAggregate) return;
  // Lists that asked the same question share its values.
  const values = (item.values = item.values.slice());
  spec.order.forEach(({ aggregate }, i) => {
    if (!aggregate) return;
    const place = spec.columns.length + i;
    values[place] = sortKeyOf(aggregate.measure, readings[aggregates.indexOf(aggregate)]!);
    if (spec.keyset) values[place + spec.order.length] = values[place];
  });
}

/** Gives new items their aggregates, and the sort keys that follow from them. Only those not yet known are computed. */
export async function fillAggregates(draft: Draft, items: readonly Item[]): Promise<void> {
  if (items.length === 0) return;
  const { statements, interval } = draft;
  const byNode = new Map<QueryNode, Item[]>();
  for (const item of items) {
    const others = byNode.get(item.list.node);
    if (others) others.push(item);
    else byNode.set(item.list.node, [item]);
  }

  const computed = new Map<Item, RunningReading[]>();
  for (const [node, own] of byNode) {
    const known = knownReadings(draft, node, own);
    for (const item of own) {
      const readings = known.get(item.id);
      if (readings) setReadings(item, readings);
      else
        computed.set(
          item,
          node.aggregates.map(() => NO_ROWS),
        );
    }
  }

  const snapshot = interval.snapshot.limitedTo(statements.budget.wholeReadMs("count", 0));
  const questions = [...computed].flatMap(([item, readings]) => {
    const { node } = item.list;
    return node.tallies.map((tally) => ({ ...partQuestion(snapshot, tally, 0, tupleOf(node.keyOf(item))), readings }));
  });
  await statements.ask(snapshot, questions, {
    parse: ({ tally }, row) => parseGroup(snapshot, tally.spec, row),
    answer({ tally, readings }, [group]) {
      if (group) tally.places.forEach((place, i) => (readings[place] = group.readings[i]!));
    },
  });
  for (const [item, readings] of computed) setReadings(item, readings);
}
