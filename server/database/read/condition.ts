// A filter after its names are resolved. Only the database evaluates one.
import type { Scalar } from "../../../shared/keys.ts";
import type { Column, Hop, Table } from "../schema/model.ts";
import type { SearchIndex } from "../search/search-index.ts";

/** An array or a `simple-array` with this item. For JSON there is `PathComparison`. */
export interface HasComparison {
  op: "has";
  column: Column;
  value: Scalar;
}

/** A test of the value that some keys and positions lead to inside a JSON column. */
export interface PathComparison {
  op: "path";
  column: Column;
  path: readonly (string | number)[];
  test: "eq" | "ne" | "lt" | "lte" | "gt" | "gte" | "in" | "contains" | "starts_with" | "is_null" | "has";
  value: Scalar | readonly Scalar[];
}

/** A full-text search. `column` is the first of the index's columns, and `value` has the words with spaces between. */
export interface WordsComparison {
  op: "words";
  column: Column;
  index: SearchIndex;
  value: string;
}

export type Comparison =
  | { op: "eq" | "ne" | "lt" | "lte" | "gt" | "gte"; column: Column; value: Scalar }
  | { op: "contains" | "starts_with"; column: Column; value: string }
  | { op: "in"; column: Column; value: readonly Scalar[] }
  | { op: "is_null"; column: Column; value: boolean }
  | HasComparison
  | PathComparison
  | WordsComparison;

/** The columns of a row that decide whether it meets `comparison`. */
export function columnsOf(comparison: Comparison): readonly Column[] {
  return comparison.op === "words" ? comparison.index.columns : [comparison.column];
}

interface Exists {
  op: "exists";
  hop: Hop;
  where: Condition;
}

export type Condition =
  | boolean
  | Comparison
  | Exists
  | { op: "and" | "or"; parts: readonly Condition[] }
  | { op: "not"; part: Condition };

/** One sort field, reached through the to-one relations of `path`. A related row that fails `where` counts as absent. */
export interface Order {
  path: readonly { hop: Hop; where: Condition }[];
  column: Column;
  descending: boolean;
}

function combine(op: "and" | "or", given: readonly Condition[]): Condition {
  const neutral = op === "and";
  const parts = given.flatMap((part) => (typeof part === "object" && part.op === op ? part.parts : [part]));
  if (parts.includes(!neutral)) return !neutral;
  // V8 gives the result of `filter` spare capacity. Conditions are kept for each viewer, so the copy saves memory.
  const rest = parts.filter((part) => part !== neutral).slice();
  return rest.length > 1 ? { op, parts: rest } : (rest[0] ?? neutral);
}

export const and = (...parts: Condition[]): Condition => combine("and", parts);
export const or = (...parts: Condition[]): Condition => combine("or", parts);
export const not = (part: Condition): Condition => (typeof part === "boolean" ? !part : { op: "not", part });

export function exists(hops: readonly Hop[], where: Condition): Condition {
  return hops.reduceRight<Condition>((inner, hop) => inner !== false && { op: "exists", hop, where: inner }, where);
}

export function equal(columns: readonly Column[], values: readonly Scalar[]): Condition {
  return and(...columns.map((column, i): Condition => ({ op: "eq", column, value: values[i]! })));
}

/** The rows that TypeORM would count as the entity's. */
export function alive({ deletedAt, discriminator }: Table): Condition {
  return and(
    deletedAt ? { op: "is_null", column: deletedAt, value: true } : true,
    discriminator ? { op: "in", column: discriminator.column, value: discriminator.values } : true,
  );
}

export function conjuncts(condition: Condition): readonly Condition[] {
  return typeof condition === "object" && condition.op === "and" ? condition.parts : [condition];
}

/** Equal for equal conditions on one table, and different otherwise. */
export function conditionKey(condition: Condition): string {
  if (typeof condition === "boolean") return condition ? "T" : "F";
  switch (condition.op) {
    case "and":
    case "or":
      return `${condition.op}(${condition.parts.map(conditionKey).join()})`;
    case "not":
      return `!${conditionKey(condition.part)}`;
    case "exists":
      return `@${condition.hop.id}(${conditionKey(condition.where)})`;
    case "path":
      return `${condition.column.index}path${JSON.stringify([condition.path, condition.test, condition.value])}`;
    case "words":
      return `${condition.index.name}${JSON.stringify(condition.value)}`;
    default:
      return `${condition.column.index}${condition.op}${JSON.stringify(condition.value)}`;
  }
}
