// The SQL of a filter's comparisons on SQLite.
import type { Scalar } from "../../../shared/keys.ts";
import { at, OPERATORS, type SqlBuilder } from "../dialect.ts";
import type { Comparison } from "../read/condition.ts";
import type { Column } from "../schema/model.ts";
import { hasSql, pathSql } from "./json-comparisons.ts";
import { wordsSql } from "./search.ts";
import { equalOperand, equalsSql, matchSql, orderOperand, storageOf, textBounds, valueSql } from "./values.ts";

const all = (parts: readonly string[]): string => `(${parts.join(" AND ")})`;

function among(column: Column, reference: string, values: readonly Scalar[], sql: SqlBuilder): string {
  const tuples = values.map((value) => [value]);
  const list = sql.dialect.tuples([column], tuples, sql.alias(), sql.bind);
  const found = `${equalOperand(column, reference)} IN (SELECT ${list.values[0]} FROM ${list.from})`;
  if (!storageOf(column).indexedTimes) return found;
  const sorted = values.map(String).sort();
  const [first, last] = [sorted[0], sorted.at(-1)].map((value) => valueSql(column, value ?? null, sql.bind));
  return all([...textBounds(column, reference, first, last), found]);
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
  const bound = valueSql(column, value, sql.bind);
  if (op === "eq") return all([equalsSql(column, reference, bound)]);
  if (op === "ne") return `${equalOperand(column, reference)} <> ${bound}`;
  const bounds = op.startsWith("g")
    ? textBounds(column, reference, bound)
    : textBounds(column, reference, undefined, bound);
  return all([...bounds, `${orderOperand(column, reference)} ${OPERATORS[op]} ${bound}`]);
}
