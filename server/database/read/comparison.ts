// The SQL that compares a column with a value, or with another column.
import { at, type Dialect, type SqlBuilder } from "../dialect.ts";
import { linksOf } from "../schema/links.ts";
import type { Hop } from "../schema/model.ts";
import type { Comparison } from "./condition.ts";

export { at };

/** The condition under which the row `to` is related to the row `from`. */
export function joinSql(hop: Hop, from: string, to: string, dialect: Dialect): string {
  const conditions = linksOf(hop.to)!.map((link, i) => {
    const [near, far] = [at(from, hop.from[i]!), at(to, hop.to[i]!)];
    return link.foreign === hop.from[i] ? dialect.link(link, near, far) : dialect.link(link, far, near);
  });
  return conditions.join(" AND ");
}

export function comparisonSql(comparison: Comparison, alias: string, sql: SqlBuilder): string {
  return sql.dialect.compare(comparison, alias, sql);
}
