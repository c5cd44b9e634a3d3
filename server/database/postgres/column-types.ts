// From a column's real type and its declared one, to how its values are shown and compared.
import type { Scalar } from "../../../shared/keys.ts";
import type { Column, ValueKind } from "../schema/model.ts";
import type { Comparand, PostgresStorage } from "../schema/storage.ts";
import type { Learnt } from "../schema/stored-table.ts";
import { wallTime } from "../schema/times.ts";
import { LITERALS } from "./literals.ts";

/** A column in PostgreSQL's catalog. Its type is the one below any domains and arrays. */
export interface StoredColumn {
  /** The type's name in `pg_type`, that with its schema and ready for SQL, and its name in the SQL standard. */
  base: string;
  type: string;
  sqlType: string;
  builtIn: boolean;
  isDomain: boolean;
  isArray: boolean;
  nullable: boolean;
  default: string | null;
  labels: string[] | null;
  collation: NonNullable<PostgresStorage["collation"]> | null;
  /** Whether the type has an order and an equality of its own. */
  ordered: boolean;
  /** The schema of its operators, unless that is on the search path. */
  operatorSchema: string | null;
  /** Whether this role may name the type. */
  usable: boolean;
}

interface Server {
  /** Whether money is spelt as in `$1,234.50`. */
  dollars: boolean;
  checksInput: boolean;
  unicodeCollation: string | null;
  /** Whether `pg_input_is_valid` works for this type. */
  canCheck: boolean;
}

/** For each built-in type with a kind of its own: that kind, and the type of the values that it is compared with. */
const BUILT_IN = new Map<string, [ValueKind, string]>([
  ["int2", ["integer", "int8"]],
  ["int4", ["integer", "int8"]],
  ["int8", ["integer", "int8"]],
  ["float4", ["float", "float4"]],
  ["float8", ["float", "float8"]],
  ["numeric", ["decimal", "numeric"]],
  ["bool", ["boolean", "bool"]],
  ["text", ["text", "text"]],
  ["varchar", ["text", "text"]],
  ["bpchar", ["text", "bpchar"]],
  ["uuid", ["uuid", "uuid"]],
  ["timestamp", ["time", "timestamp"]],
  ["timestamptz", ["time", "timestamptz"]],
  ["date", ["date", "date"]],
  ["bytea", ["binary", "bytea"]],
  ["json", ["json", "text"]],
  ["jsonb", ["json", "text"]],
]);

/** By a column's real kind, the declared kinds that can show its values too. Any other gives way to the real one. */
const SHOWN_AS: Partial<Record<ValueKind, readonly ValueKind[]>> = {
  text: ["json", "list", "enum", "integer", "float", "decimal", "boolean", "other"],
  integer: ["float", "decimal", "boolean", "enum"],
  decimal: ["integer", "float"],
  float: ["decimal"],
  enum: ["text"],
  time: ["date"],
  date: ["time"],
};

const NUMBERS: Partial<Record<ValueKind, string>> = { integer: "numeric", float: "float8", decimal: "numeric" };

const builtIn = (type: string, of: Comparand["of"] = (reference) => reference): Comparand => ({
  of,
  type,
  cast: "direct",
});

// A cast to text can differ from how a value is read, as for inet.
const AS_TEXT = builtIn(
  "text",
  (reference) => `(CASE WHEN num_nulls(${reference}) = 0 THEN format('%s', ${reference}) END)`,
);
const AS_LABEL = builtIn("text", (reference) => `${reference}::text`);

function realKind({ base, builtIn: isBuiltIn, labels }: StoredColumn): ValueKind {
  if (labels) return "enum";
  return (isBuiltIn ? BUILT_IN.get(base)?.[0] : base === "citext" ? "text" : undefined) ?? "other";
}

function shownKind({ declared }: Column, real: ValueKind, stored: StoredColumn): ValueKind {
  if (declared.array !== stored.isArray) return real;
  if (SHOWN_AS[real]?.includes(declared.kind)) return declared.kind;
  // A property that is declared as a string stays one, as a bigint often is.
  return declared.kind === "text" && ["integer", "float", "json"].includes(real) ? "other" : real;
}

const hasLiterals = (stored: StoredColumn, server: Server): boolean =>
  stored.builtIn && Object.hasOwn(LITERALS, stored.base) && (stored.base !== "money" || server.dollars);

/** Whether only the database can tell which texts are values of this type. */
export const needsCheck = (stored: StoredColumn, server: Server): boolean =>
  realKind(stored) === "other" && stored.ordered && stored.usable && !hasLiterals(stored, server);

/** How to compare a column as its real type. */
function ownComparands(stored: StoredColumn, server: Server): [equal: Comparand, order: Comparand] {
  const real = realKind(stored);
  // Operators for enums and ranges do not take a domain over one.
  const of = (reference: string) => (stored.isDomain ? `${reference}::${stored.type}` : reference);
  const own = (cast: Comparand["cast"]): Comparand => ({ of, type: stored.type, cast });
  if (real === "enum") return [stored.usable ? own("by text") : AS_LABEL, AS_LABEL];
  if (stored.base === "citext") {
    const folded = builtIn("text", (reference) => `lower(${reference}::text)`);
    const foldedValue: Comparand = { ...folded, cast: "lower case" };
    return [
      stored.usable ? own("by text") : foldedValue,
      stored.operatorSchema || !stored.usable ? foldedValue : own("by text"),
    ];
  }
  if (real === "json") return [AS_TEXT, AS_TEXT];
  // Without its quotes, `bit` would mean one bit.
  const known = BUILT_IN.get(stored.base)?.[1] ?? (stored.base === "bit" ? '"bit"' : stored.base);
  if (real !== "other" || hasLiterals(stored, server)) return [builtIn(known), builtIn(known)];
  if (!server.canCheck) return [AS_TEXT, AS_TEXT];
  return [own("checked"), stored.operatorSchema ? AS_TEXT : own("checked")];
}

/** How to compare a column that is shown as another kind than its real one. */
function comparands(column: Column, kind: ValueKind, stored: StoredColumn, server: Server): [Comparand, Comparand] {
  const real = realKind(stored);
  const own = ownComparands(stored, server);
  if (kind === real || stored.isArray) return own;
  const both = (comparand: Comparand): [Comparand, Comparand] => [comparand, comparand];
  const number = NUMBERS[kind];
  if (kind === "boolean")
    return both(builtIn("bool", (reference) => `(${reference}::text COLLATE "C" ~ '^(t|-?[1-9])')`));
  if (kind === "time") return both(builtIn("timestamptz"));
  if (real === "integer" && number && !column.logged) return both(builtIn(number));
  if (real !== "text" || !number) return own;
  const parsed = builtIn(
    number,
    (reference) =>
      String.raw`(CASE WHEN ${reference}::text COLLATE "C" ~ '^-?[0-9]{1,99}([.][0-9]{1,99})?$' THEN ${reference}::text::${number} END)`,
  );
  return [kind === "integer" ? own[0] : parsed, parsed];
}

/** A wire value as PostgreSQL would read it for `comparand`. */
export function literalOf(column: Column, { type }: Comparand, value: Scalar): string {
  const text = String(value);
  if (type === "bytea") return `\\x${Buffer.from(text, "base64").toString("hex")}`;
  if (type === "int8" && column.kind !== "other") return text.replace(/\.0+$/, "");
  return column.timeZone ? wallTime(text, column.timeZone) : text;
}

/** Whether a cast of `text` for `comparand` is sure not to fail. */
export function isLiteral(column: Column, { type, cast }: Comparand, text: string): boolean {
  if (text.includes("\0")) return false;
  if (cast === "by text") return column.labels?.includes(text) ?? true;
  return cast !== "direct" || (LITERALS[type.replaceAll('"', "")]?.(text) ?? true);
}

export function learnColumn(column: Column, stored: StoredColumn, server: Server): Learnt {
  const { declared } = column;
  const real = realKind(stored);
  const kind = shownKind(column, real, stored);
  const [equal, order] = comparands(column, kind, stored, server);
  const collation = stored.collation ?? undefined;
  const labels = stored.labels ?? undefined;
  const undeclared = labels?.filter((label) => !declared.choices?.some((choice) => String(choice) === label)) ?? [];

  const exactText =
    real === "text" && equal.type === "text" && equal.cast === "direct" && collation?.deterministic !== false;
  const exactOwn = equal.type === "int8" || (kind === real && ["boolean", "uuid", "date", "binary"].includes(kind));
  return {
    kind,
    sqlType: kind === real && real !== "text" ? stored.sqlType : declared.sqlType,
    array: stored.isArray,
    nullable: stored.nullable,
    choices: kind === "enum" && labels ? [...(declared.choices ?? []), ...undeclared] : declared.choices,
    labels,
    exact:
      !stored.isArray &&
      !["json", "list", "decimal", "float"].includes(kind) &&
      (exactText || exactOwn || real === "enum"),
    zoneless: stored.builtIn && stored.base === "timestamp" && kind === "time",
    holds: (value) => isLiteral(column, order, literalOf(column, order, value)),
    storage: {
      database: "postgres",
      base: stored.base,
      equal,
      order,
      operator: stored.operatorSchema && equal.type === stored.type ? `OPERATOR(${stored.operatorSchema}.=)` : "=",
      collation,
      checksInput: server.checksInput,
      unicodeCollation: server.unicodeCollation ?? undefined,
      arrayType: stored.isArray && stored.usable ? `${stored.type}[]` : undefined,
    },
  };
}
