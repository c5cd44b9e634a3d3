// The lookups that an app's declarations make the database do, over and over.
import type { Catalog, Published } from "../app/catalog.ts";
import type { Viewer } from "../app/viewer.ts";
import { conjuncts, type Condition } from "../database/read/condition.ts";
import type { Column, Hop, Table } from "../database/schema/model.ts";
import type { Limits } from "../limits.ts";
import type { PlanNode } from "../query/plan.ts";
import { planQuery } from "../query/planner.ts";
import { ruleFor } from "../query/rules.ts";
import { resolveTopic } from "../query/topics.ts";

export interface WantedIndex {
  table: Table;
  /** Rows are looked up by the values of these. */
  equal: readonly Column[];
  /** And are then sorted by this. */
  sorted?: Column;
  /** What needs it, such as `the relation threads.posts`. */
  user: string;
}

/** Rules and topics are functions, so they are called with made-up values. One of these fits most columns. */
const SAMPLES = [12_321, "12321000-0000-4000-8000-000000000000"];

/** A join is followed forwards to read rows, and backwards to find whom a change concerns. */
function ofHop(source: Table, hop: Hop, user: string): WantedIndex[] {
  return [
    { table: hop.table, equal: hop.to, user },
    { table: source, equal: hop.from, user },
  ];
}

/** The condition's joins, and its comparisons with `sample`. */
function ofCondition(table: Table, condition: Condition, sample: unknown, user: string): WantedIndex[] {
  if (typeof condition === "boolean") return [];
  switch (condition.op) {
    case "and":
    case "or":
      return condition.parts.flatMap((part) => ofCondition(table, part, sample, user));
    case "not":
      return ofCondition(table, condition.part, undefined, user);
    case "exists":
      return [...ofHop(table, condition.hop, user), ...ofCondition(condition.hop.table, condition.where, sample, user)];
    case "eq":
      return String(condition.value) === String(sample) ? [{ table, equal: [condition.column], user }] : [];
    default:
      return [];
  }
}

function ofPlan(node: PlanNode, joinedBy: readonly Column[], sample: unknown, user: string): WantedIndex[] {
  const { table } = node.resource;
  const compared = conjuncts(node.where).flatMap((part) =>
    typeof part === "object" && part.op === "eq" ? [part.column] : [],
  );
  const equal = [...new Set([...joinedBy, ...compared])];
  const [first] = node.order;
  const sorted =
    first?.path.length === 0 && !first.aggregate && ![...table.key, ...equal].includes(first.column)
      ? first.column
      : undefined;
  return [
    ...(equal.length > 0 || sorted ? [{ table, equal, sorted, user }] : []),
    ...ofCondition(table, node.where, sample, user),
    // Through a junction table, no index of the target's can give the rows in order.
    ...node.includes.flatMap((include) => {
      const [hop, junction] = include.relation.hops;
      return include.relation.many && !junction ? ofPlan(include, hop.to, sample, user) : [];
    }),
  ];
}

/** What `find` gives for each sample. A function of the app's may well throw at a made-up value. */
function withSamples(find: (sample: string | number) => WantedIndex[]): WantedIndex[] {
  return SAMPLES.flatMap((sample) => {
    try {
      return find(sample);
    } catch {
      return [];
    }
  });
}

function ofResource(resource: Published): WantedIndex[] {
  const { name, table, findBy } = resource;
  const ofRelations = [...resource.relations].flatMap(([relationName, { relation }]) =>
    relation.hops.flatMap((hop, i) =>
      ofHop(relation.hops[i - 1]?.table ?? table, hop, `the relation ${name}.${relationName}`),
    ),
  );
  const ofRule = (viewerOf: (sample: string | number) => Viewer) =>
    withSamples((sample) => ofCondition(table, ruleFor(resource, viewerOf(sample)), sample, `the rule of ${name}`));
  // A viewer's other properties are the app's own. A rule may need them, or let in whoever has one.
  const ofRules = [...ofRule((id) => ({ id })), ...ofRule((id) => new Proxy({ id }, { get: () => id }))];
  return [...ofRelations, ...ofRules, ...(findBy ? [{ table, equal: [findBy], user: `\`findBy\` of ${name}` }] : [])];
}

export function wantedIndexes(catalog: Catalog, limits: Limits): WantedIndex[] {
  const ofTopics = Object.keys(catalog.app.topics ?? {}).flatMap((pattern) =>
    withSamples((sample) => {
      const { query } = resolveTopic(catalog, pattern.replaceAll("*", String(sample)));
      return ofPlan(
        planQuery({ catalog, limits, ruleOf: () => true }, query, true),
        [],
        sample,
        `the topic "${pattern}"`,
      );
    }),
  );
  return [...[...catalog.resources.values()].flatMap(ofResource), ...ofTopics];
}

/** Every lookup that one query makes, with its rules. */
export function indexesForQuery(node: PlanNode): WantedIndex[] {
  const user = "the query";
  const { table } = node.resource;
  const along = (hops: readonly Hop[]) => hops.flatMap((hop, i) => ofHop(hops[i - 1]?.table ?? table, hop, user));
  const paths = [...node.order, ...node.aggregates].map(({ path }) => path.map(({ hop }) => hop));
  const own = ofPlan(node, [], undefined, user);
  // With no sort to serve, an index can end in a column that is compared by range.
  const [ranged] = conjuncts(node.where).flatMap((part) =>
    typeof part === "object" && ["lt", "lte", "gt", "gte", "in"].includes(part.op) && "column" in part
      ? [part.column]
      : [],
  );
  const first = own[0]?.table === table && conjuncts(node.where).some(isEquality) ? own[0] : undefined;
  return [
    ...own,
    ...(ranged && !first?.sorted ? [{ table, equal: first?.equal ?? [], sorted: ranged, user }] : []),
    ...[...paths, ...node.includes.map(({ relation }) => relation.hops)].flatMap(along),
    ...node.includes.flatMap((include) => indexesForQuery({ ...include, where: true, order: [] })),
  ];
}

const isEquality = (condition: Condition): boolean => typeof condition === "object" && condition.op === "eq";
