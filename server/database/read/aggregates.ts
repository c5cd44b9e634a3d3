// What an aggregate is, and the SQL that sorts by one.
import { at, tableName } from "../dialect.ts";
import type { Column, Hop } from "../schema/model.ts";
import { joinSql } from "./comparison.ts";
import type { Condition } from "./condition.ts";
import type { Dialects } from "./reader.ts";
import type { Statement } from "./statement.ts";

/** One join, and which of the rows that it finds count. */
export interface Join {
  hop: Hop;
  where: Condition;
}

export type Measure = { kind: "count"; column?: undefined } | { kind: "sum" | "avg" | "min" | "max"; column: Column };

/** A measure of the rows at the end of `path`. With no path, of the rows themselves that meet `where`. */
export interface Aggregate {
  name: string;
  measure: Measure;
  path: readonly Join[];
  where: Condition;
}

/** Sums of floats differ in their last digits with the order of adding, so they are sorted to this many parts of one. */
export const FLOAT_SORT_PARTS = 1e6;

function sortableMeasure({ dialect, listDialect }: Dialects, { kind, column }: Measure, alias: string): string {
  if (kind === "count") return "CAST(count(*) AS DOUBLE PRECISION)";
  const reference = at(alias, column);
  if (kind === "min" || kind === "max")
    return `CAST(${kind}(${listDialect.sortKey(column, dialect.operand(column, reference))}) AS DOUBLE PRECISION)`;
  const exact = listDialect.floatSum(column, reference);
  const sum = column.kind === "float" ? `round(${exact} * ${FLOAT_SORT_PARTS}) / ${FLOAT_SORT_PARTS}` : exact;
  return kind === "sum" ? sum : `${sum} / nullif(count(${reference}), 0)`;
}

/** A subquery for the aggregate of the outer row `alias`. It gives the same double as `sortKeyOf` does. */
export function sortableAggregate(dialects: Dialects, sql: Statement, aggregate: Aggregate, alias: string): string {
  const from: string[] = [];
  const conditions: string[] = [];
  let last = alias;
  for (const { hop, where } of aggregate.path) {
    const next = sql.alias();
    if (last !== alias) from.push(sql.join(hop, last, next));
    else {
      from.push(`${tableName(hop.table)} ${next}`);
      conditions.push(joinSql(hop, last, next, sql.dialect));
    }
    conditions.push(sql.scan(hop.table, next, where), sql.keyed(hop.table, next));
    last = next;
  }
  return `(SELECT ${sortableMeasure(dialects, aggregate.measure, last)} FROM ${from.join(" ")} WHERE ${conditions.join(" AND ")})`;
}
