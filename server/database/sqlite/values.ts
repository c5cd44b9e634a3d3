// A column and its values as expressions in SQLite's SQL.
import { caselessPattern, type Bind } from "../dialect.ts";
import type { Link } from "../schema/links.ts";
import type { Column } from "../schema/model.ts";
import type { SqliteStorage } from "../schema/storage.ts";
import { wallTime } from "../schema/times.ts";
import type { Value } from "../schema/values.ts";
import { wallDaySql } from "./time-zone.ts";

const UNKNOWN: SqliteStorage = { database: "sqlite", affinity: "numeric", collation: "BINARY", indexedTimes: false };

export const storageOf = ({ storage }: Column): SqliteStorage => (storage?.database === "sqlite" ? storage : UNKNOWN);

const isTime = ({ kind }: Column): boolean => kind === "time" || kind === "date";

/** Numbers that the column keeps as text, as a STRICT table does with decimals, must not sort as text. */
function isNumberAsText(column: Column): boolean {
  const { affinity } = storageOf(column);
  if (column.kind === "decimal") return affinity !== "numeric";
  return affinity === "text" && (column.kind === "float" || column.kind === "integer");
}

/** The expression to test for equality. Times are text in whatever spelling their writer chose, so it is their instant. */
export function equalOperand(column: Column, reference: string): string {
  if (isTime(column))
    return `ifnull(${column.timeZone ? wallDaySql(reference, column.timeZone) : `julianday(${reference})`}, ${reference})`;
  const byNumber = isNumberAsText(column) && column.kind !== "integer" && !column.logged;
  return byNumber ? `CAST(${reference} AS NUMERIC)` : reference;
}

export function orderOperand(column: Column, reference: string): string {
  return isNumberAsText(column) ? `CAST(${reference} AS NUMERIC)` : equalOperand(column, reference);
}

/** The parameter for a value. */
export function parameterOf(column: Column, value: Value): string | number | null {
  if (value === null) return null;
  if (typeof value === "string") {
    if (column.kind === "binary") return Buffer.from(value, "base64").toString("hex");
    return column.timeZone ? wallTime(value, column.timeZone) : value;
  }
  // A number is bound as a float, which a text column would take for '5.0'.
  return column.kind === "enum" || storageOf(column).affinity === "text" ? String(Number(value)) : Number(value);
}

/** From a parameter, to what an operand is compared with. */
export function castSql(column: Column, parameter: string): string {
  if (isTime(column)) return `ifnull(julianday(${parameter}), ${parameter})`;
  if (column.kind === "binary") return `unhex(${parameter})`;
  // An integer beyond 2^53 comes as text, which a column with no affinity does not convert.
  if (column.kind === "integer" && storageOf(column).affinity === "none")
    return `iif(length(${parameter}) > 15 AND CAST(${parameter} AS INTEGER) || '' = ${parameter}, CAST(${parameter} AS INTEGER), ${parameter})`;
  return parameter;
}

export const valueSql = (column: Column, value: Value, bind: Bind): string =>
  castSql(column, bind(parameterOf(column, value)));

/**
 * Bounds on a time's text that an ordinary index can serve, for a column that has one. ISO text starts with its date,
 * which an offset moves by a day at most.
 */
export function textBounds(column: Column, reference: string, first?: string, last?: string): string[] {
  if (!storageOf(column).indexedTimes) return [];
  const slack = column.timeZone ? 2 : 1;
  return [
    ...(first ? [`${reference} >= ifnull(date(${first}, '-${slack} days'), -9e999)`] : []),
    ...(last ? [`${reference} < ifnull(date(${last}, '+${slack + 1} days'), x'ff')`] : []),
  ];
}

/** Compares `a` and `b` under the collation of a link's referenced column, so that an index on either can serve it. */
export function collatedEquals({ foreign, referenced }: Link, a: string, b: string): string {
  const [wanted, other] = [storageOf(referenced).collation, storageOf(foreign).collation];
  if (wanted === other) return `${a} = ${b}`;
  // Texts that are identical are equal under any collation.
  const collations = wanted === "BINARY" ? [wanted, other] : [wanted];
  return collations.map((name) => `${a} = ${b} COLLATE "${name.replaceAll('"', '""')}"`).join(" AND ");
}

export function equalsSql(column: Column, reference: string, value: string, link?: Link): string {
  const operand = equalOperand(column, reference);
  const equal = link ? collatedEquals(link, operand, value) : `${operand} = ${value}`;
  return [...textBounds(column, reference, value, value), equal].join(" AND ");
}

/** The condition that an expression contains `text` in any case, or starts with it. */
export function matchSql(reference: string, text: string, atStart: boolean, bind: Bind): string {
  if (/^[ -~]*$/.test(text)) {
    return `${reference} LIKE ${bind(`${atStart ? "" : "%"}${text.replace(/[\\%_]/g, "\\$&")}%`)} ESCAPE '\\'`;
  }
  const pattern = caselessPattern(text, (character) => ("*?[".includes(character) ? `[${character}]` : character));
  return `${reference} GLOB ${bind(`${atStart ? "" : "*"}${pattern}*`)}`;
}
