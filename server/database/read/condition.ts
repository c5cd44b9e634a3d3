// A filter after its names are resolved. Only the database evaluates one.
import type { Scalar } from "../../../shared/keys.ts";
import type { Column, Hop, Table } from "../schema/model.ts";

export type Comparison =
  | { op: "eq" | "ne" | "lt" | "lte" | "gt" | "gte"; column: Column; value: Scalar }
  | { op: "contains" | "starts_with"; column: Column; value: string }
  | { op: "in"; column: Column; value: readonly Scalar[] }
  | { op: "is_null"; column: Column; value: boolean };

/** The columns of a row that decide whether it meets `comparison`. */
export function columnsOf(comparison: Comparison): readonly Column[] {
  return [comparison.column];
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
  // Conditions are kept for each viewer, and `filter` alone leaves room for 16 more parts.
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
    default:
      return `${condition.column.index}${condition.op}${JSON.stringify(condition.value)}`;
  }
}
