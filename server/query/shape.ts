// A query in words, with no value in it, for logs and the inspector: values may be private.
import type { Aggregate, Join } from "../database/read/aggregates.ts";
import type { Condition } from "../database/read/condition.ts";
import type { SortField } from "../database/read/sort.ts";
import type { Plan, PlanNode } from "./plan.ts";

function conditionShape(condition: Condition): string {
  if (typeof condition === "boolean") return String(condition);
  switch (condition.op) {
    case "and":
    case "or":
      return `(${condition.parts.map(conditionShape).join(` ${condition.op} `)})`;
    case "not":
      return `not ${conditionShape(condition.part)}`;
    case "exists":
      return `${condition.hop.table.sqlName}{${condition.where === true ? "" : conditionShape(condition.where)}}`;
    default:
      return `${condition.column.name} ${condition.op} ?`;
  }
}

const pathShape = (path: readonly Join[], last: string | undefined): string =>
  [...path.map(({ hop }) => hop.table.sqlName), ...(last ? [last] : [])].join(".");

const fieldShape = ({ path, column, descending }: SortField): string =>
  `${descending ? "-" : ""}${pathShape(path, column.name)}`;

const aggregateShape = ({ name, measure, path }: Aggregate): string =>
  `${name} = ${measure.kind}(${pathShape(path, measure.column?.name)})`;

const clause = (name: string, parts: readonly string[]): string =>
  parts.length > 0 ? ` ${name} ${parts.join(", ")}` : "";

function nodeShape({ where, order, aggregates, includes }: PlanNode): string {
  const included = includes.map(
    (each) => `${each.relation.name} [${nodeShape(each).trim()}${each.limit ? " limit ?" : ""}]`,
  );
  return (
    clause("where", where === true ? [] : [conditionShape(where)]) +
    clause("aggregate", aggregates.map(aggregateShape)) +
    clause("sort", order.map(fieldShape)) +
    clause("include", included)
  );
}

/** As in `issues where (status eq ? and projects{members{user_id eq ?}}) sort -updated_at, id limit ?`. Rules are part of it. */
export function planShape(plan: Plan): string {
  const { paging } = plan;
  const end = { all: "", page: " page ?", keyset: " limit ?", totals: " totals" }[paging.kind];
  const groups = paging.kind === "totals" ? clause("by", paging.names) : "";
  return `${plan.resource.name}${nodeShape(plan)}${end}${groups}`;
}
