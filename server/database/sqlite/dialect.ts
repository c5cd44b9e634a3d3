import { at, caselessPattern, type Dialect } from "../dialect.ts";
import type { Column } from "../schema/model.ts";
import type { Value } from "../schema/values.ts";

export const CHECK_TIME = "_replenish_in_time";

const SAFE = Number.MAX_SAFE_INTEGER;
const isTime = (column: Column): boolean => column.kind === "time" || column.kind === "date";

// Times are text in whatever spelling their writer chose, so they are compared by what they mean.
const instant = (expression: string): string => `ifnull(julianday(${expression}), ${expression})`;

function plain(column: Column, value: Value): Value {
  if (typeof value === "boolean") return Number(value);
  return column.kind === "enum" && value !== null ? String(value) : value;
}

const hex = (value: Value): Value => (typeof value === "string" ? Buffer.from(value, "base64").toString("hex") : value);

export function sqliteDialect(canCheckTime: boolean): Dialect {
  return {
    placeholder: (position) => `?${position}`,
    own: (name) => `_replenish_${name}`,
    read(column, reference) {
      if (column.sqlType === "jsonb")
        return `iif(typeof(${reference}) = 'blob' AND json_error_position(${reference}) = 0, json(${reference}), ${reference})`;
      // The sqlite3 package gives rows as objects, which put a name that is a number first. The plus renames it.
      if (column.kind === "text" || column.kind === "float")
        return /^\d+$/.test(column.sqlName) ? `+${reference}` : reference;
      return `iif(${reference} NOT BETWEEN -${SAFE} AND ${SAFE} AND typeof(${reference}) = 'integer', CAST(${reference} AS TEXT), ${reference})`;
    },
    stored: (_, raw) => raw,
    operand: (column, reference) => (isTime(column) ? instant(reference) : reference),
    value(column, value, bind) {
      if (column.kind === "binary" && typeof value === "string") return bind(Buffer.from(value, "base64"));
      const bound = bind(plain(column, value));
      return isTime(column) ? instant(bound) : bound;
    },
    tuples(columns, tuples, alias, bind) {
      const cell = (column: Column, value: Value) => (column.kind === "binary" ? hex(value) : plain(column, value));
      const [only] = columns.length === 1 ? columns : [];
      const list = tuples.map((tuple) =>
        only ? cell(only, tuple[0]!) : columns.map((column, i) => cell(column, tuple[i]!)),
      );
      const values = columns.map((column, i) => {
        const value = only ? `${alias}.value` : `json_extract(${alias}.value, '$[${i}]')`;
        return column.kind === "binary" ? `unhex(${value})` : isTime(column) ? instant(value) : value;
      });
      return {
        from: `json_each(${bind(JSON.stringify(list))}) ${alias}`,
        values,
        position: `${alias}.key`,
        matches: (row) =>
          columns.map((column, i) => `${this.operand(column, at(row, column))} = ${values[i]}`).join(" AND "),
      };
    },
    equals(columns, row, values) {
      return columns.map((column, i) => `${this.operand(column, at(row, column))} = ${values[i]}`).join(" AND ");
    },
    joinTuples: "CROSS JOIN",
    jsonList: "json_group_array",
    matches(reference, text, atStart, bind) {
      if (/^[ -~]*$/.test(text)) {
        return `${reference} LIKE ${bind(`${atStart ? "" : "%"}${text.replace(/[\\%_]/g, "\\$&")}%`)} ESCAPE '\\'`;
      }
      const pattern = caselessPattern(text, (character) => ("*?[".includes(character) ? `[${character}]` : character));
      return `${reference} GLOB ${bind(`${atStart ? "" : "*"}${pattern}*`)}`;
    },
    // Calling out to JavaScript for one row in 32 costs little. The argument ties the call to its table's loop.
    checkTime: canCheckTime ? (reference) => `(random() & 31 OR ${CHECK_TIME}(typeof(${reference})))` : undefined,
    parseImage: parseQuoted,
    microseconds: false,
    now: "CAST((julianday('now') - 2440587.5) * 86400000 AS INTEGER)",
  };
}

const QUOTED = /'((?:[^']|'')*)'|X'([\dA-F]*)'|([^,]+)/g;

/** Reads a list of values as SQLite's `quote()` spells them. */
function parseQuoted(text: string): unknown[] {
  const values: unknown[] = [];
  QUOTED.lastIndex = 0;
  for (let match = QUOTED.exec(text); match; match = QUOTED.exec(text)) {
    const [, string, blob, bare] = match;
    if (string !== undefined) values.push(string.replaceAll("''", "'"));
    else if (blob !== undefined) values.push(Buffer.from(blob, "hex"));
    else if (bare === "NULL") values.push(null);
    else values.push(/^-?\d+$/.test(bare!) && !Number.isSafeInteger(Number(bare)) ? bare : Number(bare));
  }
  return values;
}
