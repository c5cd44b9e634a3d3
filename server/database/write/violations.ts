import type { StandardSchemaV1 } from "@standard-schema/spec";
import { ReplenishError, type FieldErrors } from "../../../shared/errors.ts";
import { cause } from "../sql-connection.ts";
import type { Violation } from "./write-driver.ts";
import type { Table } from "../schema/model.ts";

const MESSAGES: Record<Violation["kind"], string> = {
  unique: "has already been taken",
  missing: "does not exist",
  in_use: "is still in use",
  null: "can't be blank",
  check: "is invalid",
};

export function invalid(errors: FieldErrors): ReplenishError {
  const parts = Object.entries(errors).map(([field, all]) => (field === "base" ? "" : `${field}: `) + all.join(", "));
  return new ReplenishError("invalid", parts.join("; "), errors);
}

/** A long list of wrong items, or a long name, would otherwise give a reply far larger than its request. */
const MOST_ISSUES = 50;
const LONGEST_FIELD = 80;
const LONGEST_MESSAGE = 500;

/** The refusal of input that a schema found fault with. */
export function invalidInput(issues: readonly StandardSchemaV1.Issue[]): ReplenishError {
  const errors = new Map<string, string[]>();
  for (const { path = [], message } of issues.slice(0, MOST_ISSUES)) {
    const whole = path.map((step) => String(typeof step === "object" ? step.key : step)).join(".") || "base";
    const field = whole.length > LONGEST_FIELD ? `${whole.slice(0, LONGEST_FIELD)}…` : whole;
    errors.set(field, [...(errors.get(field) ?? []), message.slice(0, LONGEST_MESSAGE)]);
  }
  return invalid(Object.fromEntries(errors));
}

/** Whether an error says that some other row does or does not exist: a unique, exclusion or foreign key violation. */
export function isAboutOtherRows(error: unknown): boolean {
  const { code = "", message = "" } = cause(error);
  if (String(code).startsWith("SQLITE_CONSTRAINT")) return /(UNIQUE|FOREIGN KEY) constraint failed/.test(message);
  return ["23001", "23503", "23505", "23P01"].includes(code);
}

/** The column names in a piece of SQL: every name that is not a function's and is not inside a string. */
function namesIn(sql: string): Set<string> {
  const tokens = sql.matchAll(/'(?:[^']|'')*'|"((?:[^"]|"")+)"|([\p{L}\p{N}_$]+)(?![\p{L}\p{N}_$(])/gu);
  return new Set(Array.from(tokens, ([, quoted, bare]) => (quoted?.replaceAll('""', '"') ?? bare ?? "").toLowerCase()));
}

/** The refusal for a broken constraint, under the fields that it is about, or under `base` if none is known. */
export function violationError(violation: Violation, tables: Iterable<Table>): ReplenishError {
  const table = [...tables].find((each) => each.sqlName.toLowerCase() === violation.table?.toLowerCase());
  const names = namesIn(violation.columns ?? "");
  const named = table?.columns.filter((column) => names.has(column.sqlName.toLowerCase())) ?? [];
  const columns = named.length === 0 && violation.kind === "in_use" ? (table?.key ?? []) : named;
  const fields = columns.length > 0 ? columns.map((column) => column.name) : ["base"];
  return invalid(Object.fromEntries(fields.map((field) => [field, [MESSAGES[violation.kind]]])));
}
