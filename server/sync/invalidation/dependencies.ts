// Which changes can alter the answer to a question.
import { columnsOf, type Condition, type Order } from "../../database/read/condition.ts";
import type { Column, Hop, Table } from "../../database/schema/model.ts";
import { equalityConstraints } from "../../query/equality-constraints.ts";

/**
 * A way for a change to matter: it touches `columns` of a row at the end of `path`, which leads there from a row of
 * `base`. The change is traced back to those base rows, and to their values in the `anchor` columns.
 *
 * For "is thread 5 in an open category", the base is `threads`, the path leads to `categories`, and the anchor is the
 * thread's id: a category's change wakes only the questions about its own threads. With no anchor it wakes them all.
 */
export interface Route {
  base: Table;
  path: readonly Hop[];
  columns: readonly Column[];
  anchor: readonly Column[];
}

export interface Dependency extends Route {
  /** The anchor's values that matter. Without them the anchor is the key, and the dependent is given the keys concerned. */
  values?: readonly unknown[];
  /** For a dependent that is given keys: only changed rows with one of these values matter. */
  constraint?: { column: Column; values: readonly unknown[] };
}

/** What is asked of one table. */
interface TableQuestion {
  where: Condition;
  /** Columns of related rows that are read, for sorting or adding up. */
  fields?: readonly Pick<Order, "path" | "column">[];
  /** Further columns on which the answer depends. */
  columns?: readonly Column[];
}

/** The base rows that a question is about. */
type Anchor = Pick<Dependency, "anchor" | "values">;

/** The equality that narrows most, as far as names tell: on a key, then on a link. */
function bestConstraint(table: Table, where: Condition, loggedOnly: boolean): Dependency["constraint"] {
  const rank = (column: Column) => (table.key.length === 1 && table.key[0] === column ? 2 : Number(column.logged));
  const [best] = [...equalityConstraints(where)]
    .filter(([column]) => column.logged || !loggedOnly)
    .sort(([a], [b]) => rank(b) - rank(a));
  return best && { column: best[0], values: best[1] };
}

/** The dependencies of whether any row of `table` meets `where`. The dependent is told only that this may have changed. */
export function dependenciesOfExistence(table: Table, where: Condition): Dependency[] {
  const constraint = bestConstraint(table, where, false);
  const anchor = { anchor: constraint ? [constraint.column] : [], values: constraint?.values ?? [] };
  return dependenciesAlong(table, anchor, [], { where });
}

/** The dependencies of a question about each row of `table`. The dependent is told for which rows it may have changed. */
export function dependenciesOfRows(table: Table, question: TableQuestion): Dependency[] {
  return dependenciesAlong(table, { anchor: table.key }, [], question);
}

/** The dependencies of a question about the table that `path` leads to from `base`. */
function dependenciesAlong(base: Table, anchor: Anchor, path: readonly Hop[], question: TableQuestion): Dependency[] {
  const table = path.at(-1)?.table ?? base;
  const columns = new Set([...(path.at(-1)?.to ?? anchor.anchor), ...(question.columns ?? [])]);
  const dependencies: Dependency[] = [];

  function follow(hop: Hop, next: TableQuestion): void {
    hop.from.forEach((column) => columns.add(column));
    dependencies.push(...dependenciesAlong(base, anchor, [...path, hop], next));
  }

  function visit(condition: Condition): void {
    if (typeof condition === "boolean") return;
    if ("parts" in condition) condition.parts.forEach(visit);
    else if (condition.op === "not") visit(condition.part);
    else if (condition.op === "exists") follow(condition.hop, { where: condition.where });
    else columnsOf(condition).forEach((column) => columns.add(column));
  }

  visit(question.where);
  for (const field of question.fields ?? []) {
    const [join, ...rest] = field.path;
    if (join) follow(join.hop, { where: join.where, fields: [{ column: field.column, path: rest }] });
    else columns.add(field.column);
  }

  // With `memberships.user_id = 7`, only user 7's memberships matter.
  const constraint = path.length > 0 ? bestConstraint(table, question.where, true) : undefined;
  const sorted = [...columns].sort((a, b) => a.index - b.index);
  if (constraint && anchor.values)
    dependencies.push({
      base: table,
      path: [],
      anchor: [constraint.column],
      values: constraint.values,
      columns: sorted,
    });
  else dependencies.push({ base, path, ...anchor, constraint, columns: sorted });
  return dependencies;
}
