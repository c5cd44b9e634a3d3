// How to go from a changed row to the few queries that it might match.
//
// For `project: {members: {some: {user_id: 7}}}`, the path is "the row's project's members' user_id" and the value is 7.
// The database is asked once for the values along that path from the changed row, and each is looked up in an index.
import { conditionKey, type Condition } from "../../database/read/condition.ts";
import type { Column, Hop } from "../../database/schema/model.ts";
import { comparesExactly } from "../../query/equality-constraints.ts";

/** More would cost memory for every query, and rarely narrow further. */
const MOST_SELECTORS = 4;

/** What to ask of a changed row: the values of `column` along `hops`, or whether it meets `condition`. */
export type ValuePath = { id: string } & ({ hops: readonly Hop[]; column: Column } | { condition: Condition });

/** A row can match only if, for one of these, its path gives one of the values. */
export type Selector = readonly { path: ValuePath; values: readonly string[] }[];

/** The value of a `condition` path for a row that meets it. */
export const MET = "met";

export const columnPath = (hops: readonly Hop[], column: Column): ValuePath => ({
  id: `${hops.map((hop) => `${hop.id}.`).join("")}${column.index}`,
  hops,
  column,
});

const isSelective = (column: Column): boolean =>
  comparesExactly(column) || (column.kind === "boolean" && column.exact && !column.array);

/** Lower is better: what the log already says, then other own columns, then joins. Flags and enums narrow least. */
function cost(selector: Selector): number {
  const costs = selector.map(({ path }) => {
    if ("condition" in path) return 4;
    const { hops, column } = path;
    if (column.kind === "boolean" || column.kind === "enum") return 3;
    return hops.length > 0 ? 2 : Number(!column.logged);
  });
  return Math.max(...costs);
}

/** One of `condition`'s selectors for each way to narrow it, best first. `hops` lead from the changed row to its table. */
export function selectorsOf(condition: Condition, hops: readonly Hop[] = []): Selector[] {
  if (typeof condition === "boolean") return [];
  switch (condition.op) {
    case "eq":
    case "in": {
      const values = [condition.value].flat().map(String);
      return isSelective(condition.column) ? [[{ path: columnPath(hops, condition.column), values }]] : [];
    }
    case "exists":
      return selectorsOf(condition.where, [...hops, condition.hop]);
    case "and":
      return condition.parts
        .flatMap((part) => selectorsOf(part, hops))
        .sort((a, b) => cost(a) - cost(b))
        .slice(0, MOST_SELECTORS);
    case "or": {
      const branches = condition.parts.map((part) => selectorsOf(part, hops));
      if (branches.every((selectors) => selectors.length === 0)) return [];
      // A branch with no equality, such as `project_id: {is_null: true}`, is asked as it is, once for all who have it.
      const whole = branches.map((selectors, i) =>
        selectors.length > 0 ? selectors : [conditionSelector(condition.parts[i]!, hops)],
      );
      const length = Math.max(...whole.map((selectors) => selectors.length));
      return Array.from({ length }, (_, i) => whole.flatMap((selectors) => selectors[i] ?? selectors[0]!));
    }
    default:
      return [];
  }
}

function conditionSelector(where: Condition, hops: readonly Hop[]): Selector {
  const condition = hops.reduceRight<Condition>((inner, hop) => ({ op: "exists", hop, where: inner }), where);
  return [{ path: { id: conditionKey(condition), condition }, values: [MET] }];
}
