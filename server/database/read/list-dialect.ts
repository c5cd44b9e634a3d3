// The SQL for sorting, adding up and explaining that differs between the two databases.
import type { Column } from "../schema/model.ts";

/** A sum with no rounding: `units` divided by ten to the power of `scale`. */
export interface ExactSum {
  units: bigint;
  scale: number;
}

export interface ListDialect {
  /** An expression for `parseSortKey`, given the one that the column is sorted by. For text it is no number. */
  sortKey(column: Column, operand: string): string;
  /** A number that JavaScript orders just as the database orders the value, or NaN if there is none. */
  parseSortKey(column: Column, raw: unknown): number;
  /** The aggregate expressions that together give the sum of a numeric column. */
  sum(column: Column, reference: string): string[];
  /** A sum is a plain number for a float column, and where it is not finite. */
  parseSum(column: Column, raw: readonly unknown[]): ExactSum | number;
  /** The sum as the nearest double, and 0 over no rows. */
  floatSum(column: Column, reference: string): string;
  /** What was read of a column, in a form that GROUP BY takes as equal only if it is spelled the same. */
  spelling(column: Column, read: string): string;
  /** A value from `tuples` as the column would store it, so that it sorts as the column's own values do. */
  asStored(column: Column, value: string): string;
  /** Stands before a statement to ask for its plan. */
  readonly explain: string;
  /** The plan's steps, indented. They hold none of the statement's values. */
  parsePlan(rows: readonly unknown[][]): string[];
  /** The least or greatest value, as an expression that stands for a value of the column. */
  extreme(which: "min" | "max", column: Column, operand: string): string;
}
