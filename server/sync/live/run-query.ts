// Runs a plan: one query for its window, perhaps one to count, and one for each include. Only keys and links are read.
import { ReplenishError } from "../../../shared/errors.ts";
import type { Key } from "../../../shared/keys.ts";
import type { Result } from "../../../shared/protocol.ts";
import { TooSlow } from "../../database/sql-connection.ts";
import type { Column } from "../../database/schema/model.ts";
import type { Snapshot, Tuple } from "../../database/read/snapshot.ts";
import type { Limits } from "../../limits.ts";
import { encodeKeyset } from "../../query/keyset.ts";
import type { PlanNode, Plan } from "../../query/plan.ts";
import { anchorBelow, anchorOn, dependenciesOf, type Dependency } from "../invalidation/dependencies.ts";
import { keyAt, type CachedRow, type RowCache } from "../cache/row-cache.ts";

export interface Answer {
  /** The window's rows in order, then the included ones. They may not be loaded yet. */
  rows: Set<CachedRow>;
  /** A `Result` as JSON. */
  result: string;
  /** Whether rows outside the window bear on the result. */
  partial: boolean;
  /** The includes' interests, which depend on the parents found. */
  below: Dependency[];
}

export const tooManyRows = ({ rowsHeld }: Limits): ReplenishError =>
  new ReplenishError("too_large", `a connection may hold ${rowsHeld} rows`);

/** The key, then the columns that the node's includes join by. */
function columnsOf({ resource, includes }: PlanNode): readonly Column[] {
  if (includes.length === 0) return resource.table.key;
  return [...new Set([...resource.table.key, ...includes.flatMap(({ relation }) => relation.hops[0].from)])];
}

const questionOf = (node: PlanNode) => ({ where: node.where, order: node.order, columns: columnsOf(node) });

export function dependenciesOfAnswer(plan: Plan, { partial, below }: Answer): Dependency[] {
  const { table, columns } = plan.resource;
  const anchor = anchorOn(table, plan.where);
  const remembered = anchor.anchor.every((column) => columns.includes(column));
  return [...dependenciesOf(table, { ...anchor, partial: partial || !remembered }, [], questionOf(plan)), ...below];
}

async function window(plan: Plan, snapshot: Snapshot, limits: Limits) {
  const { resource, where, order, paging } = plan;
  const columns = columnsOf(plan);
  const select = (limit: number, from: Parameters<Snapshot["select"]>[2]) =>
    snapshot.select(resource.table, { where, order, columns, limit }, from);

  if (paging.kind === "keyset") {
    const found = await select(paging.limit + 1, { keyset: paging.after });
    const more = found.splice(paging.limit).length > 0;
    return {
      found,
      partial: more,
      figures: { next: more ? encodeKeyset(order, found.at(-1)!.slice(columns.length)) : null },
    };
  }
  if (paging.kind === "all") {
    const found = await select(limits.rowsHeld + 1, { offset: 0 });
    return { found, partial: false, figures: { total_count: found.length } };
  }
  const { page, perPage } = paging;
  const offset = Math.min((page - 1) * perPage, Number.MAX_SAFE_INTEGER);
  const found = await select(perPage, { offset });
  const sawEnd = found.length < perPage && (found.length > 0 || page === 1);
  const total = sawEnd ? offset + found.length : await snapshot.count(resource.table, where);
  const figures = { page, per_page: perPage, total_count: total, max_page: Math.ceil(total / perPage) };
  return { found, partial: total > found.length, figures };
}

export async function answer(plan: Plan, snapshot: Snapshot, cache: RowCache, limits: Limits): Promise<Answer> {
  const deadline = performance.now() + limits.queryMs;
  const rows = new Set<CachedRow>();
  const below: Dependency[] = [];
  const links: [string, [Key, Key[]][]][] = [];
  let linked = 0;

  function gather({ resource }: PlanNode, found: readonly Tuple[]): CachedRow[] {
    if (found.length > limits.rowsHeld) throw tooManyRows(limits);
    const entries = found.map((tuple) => cache.entry(resource, keyAt(resource, tuple)));
    for (const entry of entries) rows.add(entry);
    if (rows.size > limits.rowsHeld) throw tooManyRows(limits);
    return entries;
  }

  async function descend(
    node: PlanNode,
    found: readonly Tuple[],
    entries: readonly CachedRow[],
    prefix: string,
  ): Promise<void> {
    const parents = new Map(entries.map((entry, i) => [entry, found[i]!]));
    const columns = columnsOf(node);
    for (const include of node.includes) {
      if (performance.now() > deadline) throw new TooSlow();
      const [first, second] = include.relation.hops;
      const places = first.from.map((column) => columns.indexOf(column));
      // Parents that share a link, as posts share an author, are asked for once.
      const asked = new Map<string, { link: Tuple; children: Key[] }>();
      const byParent: [Key, Key[]][] = [];
      for (const [entry, tuple] of parents) {
        const link: Tuple = places.map((place) => tuple[place] ?? null);
        if (link.includes(null)) continue;
        const id = JSON.stringify(link);
        if (!asked.has(id)) asked.set(id, { link, children: [] });
        byParent.push([entry.key, asked.get(id)!.children]);
      }

      const groups = [...asked.values()];
      const tuples = groups.map(({ link }) => link);
      const selection = { ...questionOf(include), limit: limits.rowsHeld + 1 };
      const related = await snapshot.related(include.relation, tuples, selection, include.limit);
      const children = gather(include, related);
      related.forEach((tuple, i) => groups[Number(tuple[selection.columns.length])]!.children.push(children[i]!.key));

      // Links can far outnumber rows, and each is sent.
      linked += byParent.reduce((sum, [, keys]) => sum + keys.length, 0);
      if (linked > 4 * limits.rowsHeld) throw tooManyRows(limits);
      const path = prefix + include.relation.name;
      links.push([path, byParent.filter(([, keys]) => keys.length > 0)]);

      const anchor = anchorBelow(first, tuples);
      if (second)
        below.push(...dependenciesOf(first.table, anchor, [], { where: true, columns: [...first.to, ...second.from] }));
      const question = { ...questionOf(include), columns: [...selection.columns, ...(second ?? first).to] };
      below.push(...dependenciesOf(first.table, anchor, second ? [second] : [], question));
      await descend(include, related, children, `${path}.`);
    }
  }

  const { found, partial, figures } = await window(plan, snapshot, limits);
  const entries = gather(plan, found);
  const result: Result = { ids: entries.map((entry) => entry.key), ...figures };
  if (plan.includes.length > 0) {
    await descend(plan, found, entries, "");
    result.links = Object.fromEntries(links);
  }
  return { rows, result: JSON.stringify(result), partial, below };
}
