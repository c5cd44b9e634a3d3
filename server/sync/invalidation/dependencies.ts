// Which changes can alter the answer to a question.
import type { Condition, Order } from "../../database/read/condition.ts";
import type { Column, Hop, Table } from "../../database/schema/model.ts";
import { comparesExactly, equalityConstraints } from "../../query/equality-constraints.ts";

/**
 * A way for a change to matter: it touches `columns` of a row at the end of `path`, which leads there from a row of
 * `base`. It is told by that base row's `anchor` values. With no anchor, every such change matters.
 */
export interface Route {
  base: Table;
  path: readonly Hop[];
  columns: readonly Column[];
  anchor: readonly Column[];
}

export interface Dependency extends Route {
  /** The anchor's values that matter. Without them, whoever is interested wants the anchor values themselves. */
  values?: readonly unknown[];
  /** Whether a row can matter without being held, so that its former values may be unknown. */
  partial?: boolean;
}

/** What is asked of one table. */
interface Question {
  where: Condition;
  order?: readonly Order[];
  /** Further columns on which the answer depends. */
  columns?: readonly Column[];
}

/** The base rows that a question is about. */
type Anchor = Pick<Dependency, "anchor" | "values" | "partial">;

const ANYWHERE: Anchor = { anchor: [], values: [] };

/** The pin that narrows most, as far as names tell: a key, then a link. */
function bestConstraint(table: Table, where: Condition, loggedOnly: boolean): Anchor | undefined {
  const rank = (column: Column) => (table.key.length === 1 && table.key[0] === column ? 2 : Number(column.logged));
  const [best] = [...equalityConstraints(where)]
    .filter(([column]) => column.logged || !loggedOnly)
    .sort(([a], [b]) => rank(b) - rank(a));
  return best && { anchor: [best[0]], values: best[1] };
}

export const anchorOn = (table: Table, where: Condition): Anchor => bestConstraint(table, where, false) ?? ANYWHERE;

/** The rows that `hop` leads to from parents with these values. */
export function anchorBelow(hop: Hop, parents: readonly (readonly unknown[])[]): Anchor {
  const usable = comparesExactly(hop.to[0]!) && comparesExactly(hop.from[0]!);
  return usable ? { anchor: [hop.to[0]!], values: parents.map(([first]) => first) } : ANYWHERE;
}

/** The interests of a question about the table that `path` leads to from `base`. */
export function dependenciesOf(base: Table, anchor: Anchor, path: readonly Hop[], question: Question): Dependency[] {
  const table = path.at(-1)?.table ?? base;
  const columns = new Set([...(path.at(-1)?.to ?? anchor.anchor), ...(question.columns ?? [])]);
  const dependencies: Dependency[] = [];

  function follow(hop: Hop, next: Question): void {
    hop.from.forEach((column) => columns.add(column));
    dependencies.push(...dependenciesOf(base, anchor, [...path, hop], next));
  }

  function visit(condition: Condition): void {
    if (typeof condition === "boolean") return;
    if ("parts" in condition) condition.parts.forEach(visit);
    else if (condition.op === "not") visit(condition.part);
    else if (condition.op === "exists") follow(condition.hop, { where: condition.where });
    else columns.add(condition.column);
  }

  visit(question.where);
  for (const order of question.order ?? []) {
    const [link, ...rest] = order.path;
    if (link) follow(link.hop, { where: link.where, order: [{ ...order, path: rest }] });
    else columns.add(order.column);
  }

  // `memberships.user_id = 7` tells which changes matter with no need to trace them back to the base.
  const constraint = path.length > 0 ? bestConstraint(table, question.where, true) : undefined;
  const route = constraint ? { base: table, path: [], ...constraint } : { base, path, ...anchor };
  dependencies.push({ ...route, columns: [...columns].sort((a, b) => a.index - b.index) });
  return dependencies;
}
