// The SQL of a filter's comparisons on PostgreSQL.
import type { Scalar } from "../../../shared/keys.ts";
import { at, OPERATORS, type Bind, type SqlBuilder } from "../dialect.ts";
import type { Comparison } from "../read/condition.ts";
import type { Column } from "../schema/model.ts";
import type { Value } from "../schema/values.ts";
import { hasSql, pathSql } from "./json-comparisons.ts";
import { equalsSql } from "./links.ts";
import { wordsSql } from "./search.ts";
import { castSql, matchSql, parameterOf, storageOf } from "./values.ts";

export const operandSql = (column: Column, reference: string): string => storageOf(column).order.of(reference);

export function valueSql(column: Column, value: Value, bind: Bind): string {
  const { order } = storageOf(column);
  return castSql(order, bind(parameterOf(column, order, value)));
}

/** A client knows a time to the millisecond, unless it is a key or link, and a filter must agree with what it was shown. */
const isRounded = (column: Column): boolean => column.kind === "time" && !column.logged;
const endOfMillisecond = (time: Scalar): string => String(time).replace(/(\.\d{3})Z$/, (_, ms: string) => `${ms}999Z`);

function between(column: Column, reference: string, first: Scalar, last: Scalar, bind: Bind): string {
  return `${reference} BETWEEN ${valueSql(column, first, bind)} AND ${valueSql(column, endOfMillisecond(last), bind)}`;
}

function equalTo(column: Column, reference: string, value: Scalar, bind: Bind): string {
  if (isRounded(column)) return between(column, reference, value, value, bind);
  const { equal } = storageOf(column);
  return equalsSql(column, reference, castSql(equal, bind(parameterOf(column, equal, value))));
}

function among(column: Column, reference: string, values: readonly Scalar[], sql: SqlBuilder): string {
  const { equal } = storageOf(column);
  // The planner sees the labels of a list, and so knows which are rare. It does not see into a subquery.
  if (column.labels && equal.cast === "by text") {
    const labels = values.map((value) => parameterOf(column, equal, value)).filter((label) => label !== null);
    return `${equal.of(reference)} = ANY (${sql.bind(labels)}::text[]::${equal.type}[])`;
  }
  const tuples = values.map((value) => [value]);
  const list = sql.dialect.tuples([column], tuples, sql.alias(), sql.bind);
  const subquery = `ANY (SELECT ${list.values[0]} FROM ${list.from})`;
  if (!isRounded(column)) return equalsSql(column, reference, subquery);
  const sorted = values.map(String).sort();
  const span = between(column, reference, sorted[0] ?? "", sorted.at(-1) ?? "", sql.bind);
  return `(${span} AND date_trunc('milliseconds', ${reference}) = ${subquery})`;
}

export function compare(comparison: Comparison, alias: string, sql: SqlBuilder): string {
  if (comparison.op === "has") return hasSql(comparison, alias, sql);
  if (comparison.op === "path") return pathSql(comparison, alias, sql);
  if (comparison.op === "words") return wordsSql(comparison, alias, sql);
  const { column, op, value } = comparison;
  const reference = at(alias, column);
  if (op === "is_null") return `${reference} IS ${value ? "" : "NOT "}NULL`;
  if (op === "contains" || op === "starts_with") return matchSql(reference, value, op === "starts_with", sql.bind);
  if (op === "in") return among(column, reference, value, sql);
  if (op === "eq") return equalTo(column, reference, value, sql.bind);
  // An enum goes on to be compared as text, so that every row differs from a label that its type lacks.
  if (op === "ne" && !column.labels) return `NOT (${equalTo(column, reference, value, sql.bind)})`;
  const edge = isRounded(column) && (op === "gt" || op === "lte") ? endOfMillisecond(value) : value;
  return `${operandSql(column, reference)} ${OPERATORS[op]} ${valueSql(column, edge, sql.bind)}`;
}
