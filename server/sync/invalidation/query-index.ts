import { tableAt } from "../../database/read/tallies.ts";
import type { QueryNode, QueryTree, Tally } from "../live/query-tree.ts";
import { dependenciesOfRows, type Dependency } from "./dependencies.ts";
import { DependencyIndex, type Registration } from "./dependency-index.ts";
import { ListIndex } from "./list-index.ts";

/** Whatever decides whether a row is in one of the node's lists, where it stands, and what its aggregates are. */
function nodeDependencies({ spec, aggregates, groupBy }: QueryNode): Dependency[] {
  const { table, where, order, columns, relation } = spec;
  const measured = aggregates.map(({ path, measure }) => ({
    path,
    // A count reads no column, but it skips rows whose key is NULL.
    column: measure.column ?? (path.at(-1)?.hop.table ?? table).key[0]!,
  }));
  const dependencies = dependenciesOfRows(table, {
    where: { op: "and", parts: [where, ...aggregates.map((aggregate) => aggregate.where)] },
    fields: [...order.filter((field) => !field.aggregate), ...(groupBy ?? []), ...measured],
    columns: [...columns, ...(relation?.hops.at(-1)!.to ?? [])],
  });
  const [first, second] = relation?.hops ?? [];
  if (first && second)
    dependencies.push(...dependenciesOfRows(first.table, { where: true, columns: [...first.to, ...second.from] }));
  return dependencies;
}

/** Whatever decides the part that a row at one level of a tally's chain has in it. */
function levelDependencies({ spec }: Tally, level: number): Dependency[] {
  const { path, groupBy, measures } = spec;
  const measured = level === path.length ? measures.flatMap(({ column }) => column ?? []) : [];
  return dependenciesOfRows(tableAt(spec, level), {
    where: (path[level - 1] ?? spec).where,
    fields: level === 0 ? groupBy : [],
    columns: [...(path[level - 1]?.hop.to ?? []), ...(path[level]?.hop.from ?? []), ...measured],
  });
}

/** Both indexes that lead from a change to the live queries that it can affect. */
export class QueryIndex {
  readonly dependencies = new DependencyIndex();
  readonly lists = new ListIndex();
  readonly #registered = new Map<QueryTree, (readonly [dependent: object, Registration])[]>();
  #usingOldRows = 0;

  /** Whether the next cycle could make use of this one's snapshot. */
  get usesOldRows(): boolean {
    return this.#usingOldRows > 0 || this.dependencies.usesOldRows;
  }

  add(tree: QueryTree): void {
    const register = (dependent: object, dependencies: Dependency[]) =>
      [dependent, this.dependencies.add(dependent, dependencies)] as const;
    const registrations = liveNodes(tree).flatMap((node) => {
      this.lists.addNode(node);
      const levels = node.tallies.flatMap((tally) =>
        tally.levels.map((level, i) => register(level, levelDependencies(tally, i))),
      );
      return [register(node, nodeDependencies(node)), ...levels];
    });
    this.#registered.set(tree, registrations.slice());
    if (tree.usesOldRows) this.#usingOldRows++;
  }

  remove(tree: QueryTree): void {
    for (const [dependent, registration] of this.#registered.get(tree)!)
      this.dependencies.remove(dependent, registration);
    for (const node of liveNodes(tree)) this.lists.removeNode(node);
    this.#registered.delete(tree);
    if (tree.usesOldRows) this.#usingOldRows--;
  }
}

/** A query that no row can match never changes. */
const liveNodes = (tree: QueryTree): QueryNode[] => (tree.plan.where === false ? [] : tree.nodes());
