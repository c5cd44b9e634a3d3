// Between stored values, wire values, and the values that an entity has.
import type { Scalar } from "../../../shared/keys.ts";
import type { Column } from "./model.ts";
import { acceptTime, isoTime } from "./times.ts";

/** A key's, link's or sort field's value, as on the wire. */
export type Value = Scalar | null;

const INTEGER = /^(0|-?[1-9]\d{0,18})$/;
const DECIMAL = /^-?\d{1,400}(\.\d{1,400})?$/;
const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;
const BASE64 = /^[\dA-Za-z+/]*={0,2}$/;

function integer(text: string): number | string {
  const number = Number(text);
  return Number.isSafeInteger(number) ? number : text;
}

function decimal(stored: number | string, scale: number | undefined): string {
  if (typeof stored === "string") {
    return scale && INTEGER.test(stored) ? `${stored}.${"0".repeat(scale)}` : stored;
  }
  const fixed = scale === undefined ? undefined : stored.toFixed(Math.min(scale, 100));
  if (fixed !== undefined && Number(fixed) === stored) return fixed;
  const text = String(stored);
  return text.includes("e")
    ? stored.toLocaleString("en-US", { useGrouping: false, maximumSignificantDigits: 21 })
    : text;
}

function json(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}

/**
 * The wire value of a stored one. SQLite lets a column hold anything, so a value that does not fit its column's
 * type is passed on as it is stored, never guessed at.
 */
export function decode(column: Column, stored: unknown, precise = column.logged): unknown {
  if (typeof stored === "number") {
    if (!Number.isFinite(stored)) return String(stored);
    if (column.kind === "boolean") return stored === 1 ? true : stored === 0 ? false : stored;
    // SQLite turns a text key such as '1234' into a number if the column's type is INTEGER, or UUID.
    if (column.kind === "text" && column.primary) return String(stored);
    return column.kind === "decimal" ? decimal(stored, column.scale) : stored;
  }
  if (typeof stored !== "string") {
    if (Array.isArray(stored)) return stored.map((item) => decode(column, item, precise));
    return Buffer.isBuffer(stored) ? stored.toString("base64") : stored;
  }
  switch (column.kind) {
    case "integer":
      return INTEGER.test(stored) ? integer(stored) : stored;
    case "boolean":
      return stored === "1" ? true : stored === "0" ? false : stored;
    case "decimal":
      return decimal(stored, column.scale);
    case "time":
      return isoTime(stored, precise, column.timeZone) ?? stored;
    case "date":
      return stored.replace(/^(\d{4}-\d\d-\d\d)[T ]00:00(:00(\.0+)?)?Z?$/, "$1");
    case "json":
      return json(stored);
    case "list":
      return stored === "" ? [] : stored.split(",");
    case "enum":
      return column.choices?.find((choice) => String(choice) === stored) ?? stored;
    default:
      return stored;
  }
}

/** What TypeORM would give a column's transformer, or put on an entity if there is none, given the wire value. */
export function toEntityValue(column: Column, value: unknown): unknown {
  if (column.array && Array.isArray(value)) return value.map((item) => toEntityValue(column, item));
  if (typeof value !== "string") return value;
  if (column.kind === "time") return new Date(value);
  return column.kind === "binary" ? Buffer.from(value, "base64") : value;
}

/** JSON text of any value that app code gave, with binary and big integers as on the wire. */
export function wireJson(value: unknown): string {
  if (value === undefined || value === null) return "null";
  const text = JSON.stringify(value, function (this: Record<string, unknown>, name, item: unknown) {
    const original = this[name];
    if (original instanceof Uint8Array) return Buffer.from(original).toString("base64");
    return typeof item === "bigint" ? integer(String(item)) : item;
  });
  return text ?? "null";
}

/** PostgreSQL refuses NUL, and both databases would take half of a surrogate pair for another character. */
export const isStorableText = (text: string): boolean => !/[\0\p{Surrogate}]/u.test(text);

/** Whether a row can show null for the column. A JSON column that cannot be NULL can still hold JSON's null. */
export function mayShowNull({ nullable, declared, kind }: Column): boolean {
  return nullable || declared.nullable || kind === "json";
}

export function isComparable(column: Column): boolean {
  return !column.array && column.kind !== "json" && column.kind !== "list";
}

/** A value from outside in the one spelling that `decode` gives it, or undefined if the column cannot hold it. */
export function accept(column: Column, given: unknown): Scalar | undefined {
  const value = spell(column, given);
  return value !== undefined && (column.holds?.(value) ?? true) ? value : undefined;
}

function spell(column: Column, given: unknown): Scalar | undefined {
  if (typeof given === "number") {
    if (column.kind === "integer") return Number.isSafeInteger(given) ? given : undefined;
    if (!Number.isFinite(given)) return undefined;
    if (column.kind === "decimal") return decimal(given, column.scale);
    if (column.kind === "enum" || column.kind === "other") return spell(column, String(given));
    return column.kind === "float" || column.kind === "any" ? given : undefined;
  }
  if (typeof given === "boolean") return column.kind === "boolean" ? given : undefined;
  if (typeof given === "bigint") return spell(column, String(given));
  if (given instanceof Date) return spell(column, given.toJSON());
  if (typeof given !== "string" || !isStorableText(given)) return undefined;
  switch (column.kind) {
    case "integer":
      return INTEGER.test(given) && BigInt.asIntN(64, BigInt(given)) === BigInt(given) ? integer(given) : undefined;
    case "decimal":
      return DECIMAL.test(given) ? decimal(given, column.scale) : undefined;
    case "uuid":
      return UUID.test(given) ? given.toLowerCase() : undefined;
    case "time":
      return acceptTime(given, column.timeZone);
    case "date":
      return given.length === 10 && !given.startsWith("0000") && isoTime(given, false) ? given : undefined;
    case "binary":
      return BASE64.test(given) ? Buffer.from(given, "base64").toString("base64") : undefined;
    case "enum":
      return column.choices ? column.choices.find((choice) => String(choice) === given) : given;
    case "text":
    case "other":
    case "any":
      return given;
    default:
      return undefined;
  }
}

const EXPECTED: Partial<Record<Column["kind"], string>> = {
  integer: "an integer",
  float: "a number",
  decimal: "a decimal number",
  boolean: "true or false",
  uuid: "a UUID",
  time: "an ISO 8601 time",
  date: "a date as YYYY-MM-DD",
  binary: "base64 text",
  any: "a number or text",
};

/** What `accept` takes, for an error message. */
export function expected(column: Column): string {
  if (column.kind === "enum" && column.choices) return `one of ${column.choices.join(", ")}`;
  if (column.kind === "other" && column.storage?.database === "postgres")
    return `a value of the type ${column.storage.base}, spelt as in rows`;
  return EXPECTED[column.kind] ?? "text";
}
