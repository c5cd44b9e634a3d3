import type { ListDialect } from "../read/list-dialect.ts";
import type { Column } from "../schema/model.ts";
import { storageOf } from "./values.ts";

/** SQLite stores decimals as doubles. Where a column declares no scale, this many places are taken as meant. */
const DEFAULT_SCALE = 6;
/** The most places whose count of units, summed over any number of rows, still fits 64 bits. */
const MOST_PLACES = 9;

const scaleOf = (column: Column): number => Math.min(column.scale ?? DEFAULT_SCALE, MOST_PLACES);
const asText = (aggregate: string): string => `CAST(ifnull(${aggregate}, 0) AS TEXT)`;

export const sqliteListDialect: ListDialect = {
  sortKey: (_, operand) => operand,
  // SQLite orders numbers by value and before all text, whatever the column's type and collation.
  parseSortKey: (_, raw) => (typeof raw === "number" && Math.abs(raw) <= Number.MAX_SAFE_INTEGER ? raw : NaN),
  sum(column, reference) {
    if (column.kind === "float") return [`total(${reference})`];
    // `sum` fails past 64 bits, so the upper and lower halves are added apart.
    const whole = `CAST(${reference} AS INTEGER)`;
    const parts = [`sum(${whole} >> 32)`, `sum(${whole} & 4294967295)`];
    if (column.kind === "decimal")
      parts.push(`sum(CAST(round((${reference} - ${whole}) * 1e${scaleOf(column)}) AS INTEGER))`);
    return parts.map(asText);
  },
  parseSum(column, raw) {
    if (column.kind === "float") return (raw[0] as number | null) ?? NaN;
    const [upper, lower, fraction] = raw.map((part) => BigInt(part as string));
    const whole = (upper! << 32n) + lower!;
    const scale = fraction === undefined ? 0 : scaleOf(column);
    return { units: whole * 10n ** BigInt(scale) + (fraction ?? 0n), scale };
  },
  floatSum(column, reference) {
    if (column.kind !== "decimal") return `total(${reference})`;
    return `(total(round(${reference} * 1e${scaleOf(column)})) / 1e${scaleOf(column)})`;
  },
  spelling: (_, read) => `${read} COLLATE BINARY`,
  // Decimals, huge integers and infinities come as text, and ORDER BY does not apply a column's affinity to them.
  asStored(column, value) {
    const { affinity } = storageOf(column);
    const number = `CAST(${value} AS NUMERIC)`;
    const stored = affinity === "numeric" ? `iif(${number} = ${value}, ${number}, ${value})` : value;
    if (column.kind !== "float" || affinity === "text") return stored;
    return `CASE ${value} WHEN 'Infinity' THEN 9e999 WHEN '-Infinity' THEN -9e999 ELSE ${stored} END`;
  },
  explain: "EXPLAIN QUERY PLAN",
  parsePlan(rows) {
    const depths = new Map<unknown, number>();
    return rows.map(([id, parent, , detail]) => {
      depths.set(id, (depths.get(parent) ?? -1) + 1);
      return `${"  ".repeat(depths.get(id)!)}${detail as string}`;
    });
  },
  extreme(which, { kind }, operand) {
    const value = `${which}(${operand})`;
    // A time's operand is its Julian day.
    return kind === "time" || kind === "date" ? `ifnull(strftime('%Y-%m-%d %H:%M:%f', ${value}), ${value})` : value;
  },
};
