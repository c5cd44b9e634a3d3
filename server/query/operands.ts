// From a value in a filter to a comparison with a stored value.
import type { Scalar } from "../../shared/keys.ts";
import { and, not, type Condition } from "../database/read/condition.ts";
import type { Column } from "../database/schema/model.ts";
import { shownFor, storedFor } from "../database/schema/transformers.ts";
import { accept } from "../database/schema/values.ts";

export type ComparisonOperator = "eq" | "ne" | "lt" | "lte" | "gt" | "gte";

export interface Operand {
  /** What the column is compared with. */
  value: Scalar;
  /**
   * Set where no row can show the value that was given. It then lies just `before` or `after` the stored `value`,
   * as half past a second does in a column of whole seconds.
   */
  lies?: "before" | "after";
}

const isTime = (value: unknown): value is string | Date =>
  value instanceof Date || (typeof value === "string" && /^\d{4}-\d\d-\d\dT.*Z$/.test(value));

/** Undefined if the column cannot hold such a value. A rule names keys and links as they are stored. */
export function operandOf(column: Column, given: unknown, inRule: boolean): Operand | undefined {
  if (given === null || given === undefined) return undefined;
  const transformed = column.transformer !== undefined && !(inRule && column.logged);
  const value = transformed ? storedFor(column, given) : accept(column, given);
  if (value === undefined) return undefined;

  const end = column.timeZone && isTime(value) ? column.timeZone.endOfRepeatedHour(Date.parse(value)) : undefined;
  if (end !== undefined) return { value: new Date(end).toISOString(), lies: "before" };
  const shown = transformed && typeof value === "number" && isTime(given) ? shownFor(column, value) : undefined;
  const excess = isTime(shown) ? new Date(given as string).getTime() - new Date(shown).getTime() : 0;
  return excess ? { value, lies: excess > 0 ? "after" : "before" } : { value };
}

/** An enum's type may lack a label that its entity has, and a cast of that label would fail. */
const canEqual = (column: Column, { value, lies }: Operand): boolean =>
  !lies && (column.labels?.includes(String(value)) ?? true);

export function comparisonWith(column: Column, op: ComparisonOperator, operand: Operand): Condition {
  const { value, lies } = operand;
  if (op === "eq" || op === "ne") {
    if (canEqual(column, operand)) return { op, column, value };
    // Not `false`: under `not`, a NULL must still meet nothing.
    const never = and({ op: "lt", column, value }, { op: "gt", column, value });
    return op === "eq" ? never : not(never);
  }
  if (!lies) return { op, column, value };
  const above = op === "gt" || op === "gte";
  if (lies === "before") return { op: above ? "gte" : "lt", column, value };
  return { op: above ? "gt" : "lte", column, value };
}

/** The condition that the column equals one of `operands`. */
export function amongOperands(column: Column, operands: readonly Operand[]): Condition {
  const values = [...new Set(operands.filter((operand) => canEqual(column, operand)).map(({ value }) => value))];
  if (values.length > 1) return { op: "in", column, value: values };
  const only = values.length > 0 ? { value: values[0]! } : operands[0];
  return only !== undefined && comparisonWith(column, "eq", only);
}
