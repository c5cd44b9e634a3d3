// Between stored values, wire values, and the values that an entity has.
import type { Scalar } from "../../../shared/keys.ts";
import type { Column } from "./model.ts";

/** A key's, link's or sort field's value, as on the wire. */
export type Value = Scalar | null;

const TIME =
  /^(\d{4}-(?:0[1-9]|1[0-2])-(0[1-9]|[12]\d|3[01]))(?:[T ]((?:[01]\d|2[0-3]):[0-5]\d)(?::([0-5]\d)(?:\.(\d+))?)? ?(Z|[+-]\d\d(?::?\d\d)?)?)?$/;
/** As SQLite and TypeORM write it, on a day that every year has. It needs no taking apart. */
const USUAL_TIME =
  /^\d{4}-(?!02-29|02-30)(?:0[1-9]|1[0-2])-(?:0[1-9]|[12]\d|30) (?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d{3})?$/;
const INTEGER = /^(0|-?[1-9]\d{0,18})$/;
const DECIMAL = /^-?\d{1,400}(\.\d{1,400})?$/;
const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;
const BASE64 = /^[\dA-Za-z+/]*={0,2}$/;

/** ISO 8601 in UTC, to the millisecond unless `precise`. A time with no zone is in UTC. */
function isoTime(text: string, precise: boolean): string | undefined {
  if (USUAL_TIME.test(text)) return `${text.slice(0, 10)}T${text.slice(11)}${text.length === 19 ? ".000Z" : "Z"}`;
  const match = TIME.exec(text);
  if (!match) return undefined;
  const [, date, day, minute = "00:00", second = "00", fraction = "", zone = "Z"] = match;
  if (day! > "28" && new Date(date!).getUTCDate() !== Number(day)) return undefined;
  let time = `${date}T${minute}:${second}.${fraction.slice(0, 3).padEnd(3, "0")}`;
  if (zone !== "Z" && zone !== "+00") {
    const shifted = new Date(`${time}${zone.slice(0, 3)}:${zone.length > 3 ? zone.slice(-2) : "00"}`);
    if (Number.isNaN(shifted.getTime())) return undefined;
    time = shifted.toISOString().slice(0, -1);
  }
  return precise ? `${time}${fraction.slice(3, 6).replace(/0+$/, "")}Z` : `${time}Z`;
}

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
    return column.kind === "decimal" ? decimal(stored, column.scale) : stored;
  }
  if (typeof stored !== "string") {
    if (Array.isArray(stored)) return stored.map((item) => decode(column, item, precise));
    return Buffer.isBuffer(stored) ? stored.toString("base64") : stored;
  }
  switch (column.kind) {
    case "integer":
      return INTEGER.test(stored) ? integer(stored) : stored;
    case "decimal":
      return decimal(stored, column.scale);
    case "time":
      return isoTime(stored, precise) ?? stored;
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

/** What TypeORM would put on an entity, given the wire value. */
export function hydrate(column: Column, value: unknown): unknown {
  const one = (item: unknown): unknown => {
    if (column.array && Array.isArray(item)) return item.map(one);
    if (typeof item !== "string") return item;
    if (column.kind === "time") return new Date(item);
    return column.kind === "binary" ? Buffer.from(item, "base64") : item;
  };
  return column.transformer ? column.transformer.from(one(value)) : one(value);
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

export function isComparable(column: Column): boolean {
  return !column.array && column.kind !== "json" && column.kind !== "list";
}

/** A value from outside in the one spelling that `decode` gives it, or undefined if the column cannot hold it. */
export function accept(column: Column, given: unknown): Scalar | undefined {
  if (typeof given === "number") {
    if (column.kind === "integer") return Number.isSafeInteger(given) ? given : undefined;
    if (!Number.isFinite(given)) return undefined;
    if (column.kind === "decimal") return decimal(given, column.scale);
    if (column.kind === "enum") return accept(column, String(given));
    return column.kind === "float" || column.kind === "any" ? given : undefined;
  }
  if (typeof given === "boolean") return column.kind === "boolean" ? given : undefined;
  if (typeof given === "bigint") return accept(column, String(given));
  if (given instanceof Date) return accept(column, given.toJSON());
  if (typeof given !== "string" || given.includes("\0")) return undefined;
  switch (column.kind) {
    case "integer":
      return INTEGER.test(given) && BigInt.asIntN(64, BigInt(given)) === BigInt(given) ? integer(given) : undefined;
    case "decimal":
      return DECIMAL.test(given) ? decimal(given, column.scale) : undefined;
    case "uuid":
      return UUID.test(given) ? given.toLowerCase() : undefined;
    case "time":
      return given.startsWith("0000") ? undefined : isoTime(given, true);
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
  return EXPECTED[column.kind] ?? "text";
}
