import type { Scalar } from "../../shared/keys.ts";
import { and, conjuncts, equal, not, or, type Condition } from "../database/read/condition.ts";
import type { Column, Table } from "../database/schema/model.ts";

/** Whether two of the column's values are equal to the database just when they are to JavaScript. */
export function comparesExactly(column: Column): boolean {
  return column.exact && !column.array && ["integer", "text", "uuid", "enum"].includes(column.kind);
}

/** The columns that a row can meet `condition` with only a few values of. */
export function equalityConstraints(condition: Condition): Map<Column, readonly Scalar[]> {
  const found = new Map<Column, readonly Scalar[]>();
  for (const part of conjuncts(condition)) {
    if (typeof part === "boolean") continue;
    if (part.op === "eq") found.set(part.column, [part.value]);
    else if (part.op === "in" && !found.has(part.column)) found.set(part.column, part.value);
    else if (part.op === "exists") {
      for (const [column, values] of equalityConstraints(part.where)) {
        const near = part.hop.from[part.hop.to.indexOf(column)];
        if (near?.kind === column.kind && !found.has(near)) found.set(near, values);
      }
    }
  }
  for (const column of found.keys()) if (!comparesExactly(column)) found.delete(column);
  return found;
}

/**
 * The rule, with each part that is the same for every row that meets `where` replaced by its answer. With
 * `thread_id = 5`, "its thread is readable" becomes "thread 5 is readable". `ask` puts that to the database.
 * Viewers with different rules and the same answers are then left with the same query.
 */
export async function specialize(
  table: Table,
  rule: Condition,
  where: Condition,
  ask: (table: Table, where: Condition) => Promise<boolean>,
): Promise<Condition> {
  if (typeof rule === "boolean") return rule;
  const constrained = equalityConstraints(where);
  const valuesOf = (columns: readonly Column[]) =>
    columns.every((column) => constrained.get(column)?.length === 1)
      ? columns.map((column) => constrained.get(column)![0]!)
      : undefined;

  const key = valuesOf(table.key);
  if (key) return ask(table, and(equal(table.key, key), rule));

  async function visit(condition: Condition): Promise<Condition> {
    if (typeof condition === "boolean") return condition;
    if (condition.op === "not") return not(await visit(condition.part));
    if (condition.op === "exists") {
      const { from, to, table: related } = condition.hop;
      const values = to.every((column, i) => column.exact && column.kind === from[i]!.kind)
        ? valuesOf(from)
        : undefined;
      return values ? ask(related, and(equal(to, values), condition.where)) : condition;
    }
    if (condition.op !== "and" && condition.op !== "or") return condition;
    const parts: Condition[] = [];
    for (const part of condition.parts) parts.push(await visit(part));
    return condition.op === "and" ? and(...parts) : or(...parts);
  }
  return visit(rule);
}
