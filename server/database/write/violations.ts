import { ReplenishError, type FieldErrors } from "../../../shared/errors.ts";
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

/** The names in a piece of SQL, but for functions' and those inside strings. */
function namesIn(sql: string): Set<string> {
  const tokens = sql.matchAll(/'(?:[^']|'')*'|"((?:[^"]|"")+)"|([\p{L}\p{N}_$]+)(?![\p{L}\p{N}_$(])/gu);
  return new Set(Array.from(tokens, ([, quoted, bare]) => (quoted?.replaceAll('""', '"') ?? bare ?? "").toLowerCase()));
}

export function violationError(violation: Violation, tables: Iterable<Table>): ReplenishError {
  const table = [...tables].find((each) => each.sqlName.toLowerCase() === violation.table?.toLowerCase());
  const names = namesIn(violation.columns ?? "");
  const named = table?.columns.filter((column) => names.has(column.sqlName.toLowerCase())) ?? [];
  const columns = named.length === 0 && violation.kind === "in_use" ? (table?.key ?? []) : named;
  const fields = columns.length > 0 ? columns.map((column) => column.name) : ["base"];
  return invalid(Object.fromEntries(fields.map((field) => [field, [MESSAGES[violation.kind]]])));
}
