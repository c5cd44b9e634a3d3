import { at, caselessPattern, quote, type Dialect } from "../dialect.ts";
import type { Column, ValueKind } from "../schema/model.ts";
import type { Value } from "../schema/values.ts";

const TYPES: Partial<Record<ValueKind, string>> = {
  integer: "bigint",
  decimal: "numeric",
  boolean: "boolean",
  uuid: "uuid",
  time: "timestamptz",
  date: "date",
  binary: "bytea",
};

/** The type of a parameter that the column is compared with. */
function typeOf({ kind, sqlType }: Column): string {
  if (kind === "float") return sqlType === "real" ? "real" : "float8";
  return TYPES[kind] ?? (sqlType === "citext" ? "citext" : sqlType === "character" ? "bpchar" : "text");
}

function text(column: Column, value: Value): string | null {
  if (value === null) return null;
  return column.kind === "binary" ? `\\x${Buffer.from(String(value), "base64").toString("hex")}` : String(value);
}

function fromText(column: Column, raw: unknown): unknown {
  if (typeof raw !== "string") return Array.isArray(raw) ? raw.map((item) => fromText(column, item)) : raw;
  switch (column.kind) {
    case "boolean":
      return raw.startsWith("t");
    case "float":
      return Number(raw);
    case "binary":
      return Buffer.from(raw.slice(2), "hex");
    default:
      return raw;
  }
}

/** Every value is read as text, so that no parser of the driver's rounds it or moves it to the local time zone. */
export function postgresDialect(schema: string): Dialect {
  return {
    placeholder: (position) => `$${position}`,
    own: (name) => `${quote(schema)}._replenish_${name}`,
    read: (column, reference) => (column.array ? `to_json(${reference}::text::text[])` : reference),
    stored: (column, raw) => fromText(column, column.array && raw !== null ? JSON.parse(raw as string) : raw),
    operand({ kind }, reference) {
      // A cast to text can differ from how a value is read, as for inet.
      if (kind === "other") return `(CASE WHEN num_nulls(${reference}) = 0 THEN format('%s', ${reference}) END)`;
      return kind === "enum" ? `${reference}::text` : reference;
    },
    value: (column, value, bind) => `${bind(text(column, value))}::${typeOf(column)}`,
    tuples(columns, tuples, alias, bind) {
      const lists = columns.map(
        (column, i) => `${bind(tuples.map((tuple) => text(column, tuple[i]!)))}::${typeOf(column)}[]`,
      );
      const names = columns.map((_, i) => `v${i}`);
      return {
        from: `unnest(${lists.join(", ")}) WITH ORDINALITY ${alias}(${names.join(", ")}, place)`,
        values: names.map((name) => `${alias}.${name}`),
        position: `(${alias}.place - 1)`,
        matches: (row) =>
          columns.map((column, i) => `${this.operand(column, at(row, column))} = ${alias}.v${i}`).join(" AND "),
      };
    },
    equals(columns, row, values) {
      return columns.map((column, i) => `${this.operand(column, at(row, column))} = ${values[i]}`).join(" AND ");
    },
    joinTuples: "JOIN",
    jsonList: "json_agg",
    matches(reference, needle, atStart, bind) {
      const pattern = caselessPattern(needle, (character) => character.replace(/[\\^$.*+?()[\]{}|]/, "\\$&"));
      return `${reference}::text COLLATE "C" ~ ${bind(`${atStart ? "^" : ""}${pattern}`)}`;
    },
    parseImage: (image) => JSON.parse(image) as unknown[],
    microseconds: true,
    now: "(extract(epoch FROM clock_timestamp()) * 1000)::bigint",
  };
}
