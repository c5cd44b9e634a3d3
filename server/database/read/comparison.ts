// The SQL that compares a column with a value, or with another column.
import { at, type Bind, type Dialect } from "../dialect.ts";
import type { Column, Hop } from "../schema/model.ts";
import type { Comparison } from "./condition.ts";

const OPERATORS = { eq: "=", ne: "<>", lt: "<", lte: "<=", gt: ">", gte: ">=" };

/** The statement that a comparison is part of. */
interface SqlBuilder {
  readonly dialect: Dialect;
  readonly bind: Bind;
  alias(): string;
}

export { at };

/** The condition under which the row `to` is related to the row `from`. */
export function joinSql(hop: Hop, from: string, to: string): string {
  return hop.to.map((column, i) => `${at(to, column)} = ${at(from, hop.from[i]!)}`).join(" AND ");
}

export function comparisonSql(comparison: Comparison, alias: string, sql: SqlBuilder): string {
  const { dialect } = sql;
  const { column, op, value } = comparison;
  const reference = at(alias, column);
  if (op === "is_null") return `${reference} IS ${value ? "" : "NOT "}NULL`;
  if (op === "contains" || op === "starts_with")
    return dialect.matches(reference, value, op === "starts_with", sql.bind);

  // A client knows times to the millisecond, and a filter must agree with what it was shown.
  const coarse = dialect.microseconds && column.kind === "time" && !column.logged;
  const ranged = op !== "eq" && op !== "ne" && op !== "in";
  const operand = coarse && !ranged ? `date_trunc('milliseconds', ${reference})` : dialect.operand(column, reference);
  if (op === "in") {
    const list = dialect.tuples(
      [column],
      value.map((item) => [item]),
      sql.alias(),
      sql.bind,
    );
    return `${operand} IN (SELECT ${list.values[0]} FROM ${list.from})`;
  }
  const edge =
    coarse && (op === "gt" || op === "lte")
      ? String(value).replace(/(\.\d{3})Z$/, (_, ms: string) => `${ms}999Z`)
      : value;
  return `${operand} ${OPERATORS[op]} ${dialect.value(column, edge, sql.bind)}`;
}
