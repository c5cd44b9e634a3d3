// What the database is asked for one query, under one viewer's rules.
import type { Published } from "../app/catalog.ts";
import type { Aggregate } from "../database/read/aggregates.ts";
import { conditionKey, type Condition, type Order } from "../database/read/condition.ts";
import type { Tuple } from "../database/read/reader.ts";
import type { SortField } from "../database/read/sort.ts";
import type { Relation } from "../database/schema/model.ts";
import { aggregateKey, joinsKey } from "./aggregates.ts";

export interface PlanNode {
  resource: Published;
  where: Condition;
  order: readonly SortField[];
  includes: readonly IncludePlan[];
  aggregates: readonly Aggregate[];
}

export interface IncludePlan extends PlanNode {
  relation: Relation;
  /** Per parent. */
  limit: number | undefined;
}

export type Paging =
  | { kind: "all" }
  | { kind: "page"; page: number; perPage: number }
  /** With `until`, the limit is infinite. */
  | { kind: "keyset"; limit: number; after: Tuple | undefined; until: Tuple | undefined }
  /** No rows, only their aggregates. `names` are those of the `groupBy` fields. */
  | { kind: "totals"; groupBy: readonly Order[]; names: readonly string[] };

export interface Plan extends PlanNode {
  paging: Paging;
}

const orderKey = ({ path, column, descending, aggregate }: SortField): string =>
  `${descending ? "-" : ""}${joinsKey(path)}${aggregate?.name ?? column.index}`;

const nodeKey = ({ resource, where, order, includes, aggregates }: PlanNode): unknown[] => [
  resource.name,
  conditionKey(where),
  order.map(orderKey),
  ...aggregates.map(aggregateKey),
  ...includes.map((include) => [include.relation.name, include.limit, ...nodeKey(include)]),
];

/** Equal for plans that always give the same result. */
export function planKey(plan: Plan): string {
  const { paging } = plan;
  const page =
    paging.kind === "totals" ? [paging.kind, paging.names, paging.groupBy.map(orderKey)] : Object.values(paging);
  return JSON.stringify([page, ...nodeKey(plan)]);
}
