// The SQL of `has` and `path` on PostgreSQL.
import type { Scalar } from "../../../shared/keys.ts";
import { at, OPERATORS, type Bind, type SqlBuilder } from "../dialect.ts";
import type { HasComparison, PathComparison } from "../read/condition.ts";
import type { Column } from "../schema/model.ts";
import { equalsSql } from "./links.ts";
import { castSql, matchSql, parameterOf, storageOf } from "./values.ts";

/** Text with more arrays and objects than this might be nested so deep that parsing it fails the statement. */
const MOST_CONTAINERS = 10_000;
const INTEGER_RANGES: Record<string, string> = { int2: "-32768 AND 32767", int4: "-2147483648 AND 2147483647" };

/** The column as jsonb, or NULL where it cannot be. `json` and text can hold what `jsonb` refuses, such as `\u0000`. */
function documentSql(column: Column, reference: string): string {
  const { base, checksInput } = storageOf(column);
  if (base === "jsonb") return reference;
  const text = `(${reference}::text COLLATE "C")`;
  const valid = checksInput
    ? `pg_input_is_valid(${text}, 'jsonb')`
    : `${text} <> '' AND strpos(${text}, chr(92) || 'u0000') = 0`;
  const containers = `octet_length(${text}) - octet_length(translate(${text}, '[{', ''))`;
  const tooDeep = `octet_length(${text}) > ${MOST_CONTAINERS} AND ${containers} > ${MOST_CONTAINERS}`;
  return `(CASE WHEN ${tooDeep} THEN NULL WHEN ${valid} THEN ${text}::jsonb END)`;
}

function valueAt(document: string, path: PathComparison["path"], bind: Bind): string {
  if (path.length === 0) return document;
  // In strict mode a key is not looked for inside an array, and a single value is no array of one.
  const steps = path.map((step) => (typeof step === "number" ? `[${step}]` : `.${JSON.stringify(step)}`));
  return `jsonb_path_query_first(${document}, ${bind(`strict $${steps.join("")}`)}::text::jsonpath, '{}', true)`;
}

export function pathSql(comparison: PathComparison, alias: string, { bind }: SqlBuilder): string {
  const { column, path, test, value } = comparison;
  const found = valueAt(documentSql(column, at(alias, column)), path, bind);
  const present = `nullif(${found}, 'null'::jsonb)`;
  const json = (given: unknown) => `${bind(JSON.stringify(given))}::text::jsonb`;
  const text = (jsonb: string) => `(${jsonb} #>> '{}')`;
  switch (test) {
    case "is_null":
      return `${present} IS ${value ? "" : "NOT "}NULL`;
    case "has":
      return `${found} @> ${json([value])}`;
    case "eq":
    case "ne":
      return `${present} ${OPERATORS[test]} ${json(value)}`;
    case "in":
      return `${present} IN (SELECT jsonb_array_elements(${json(value)}))`;
    case "contains":
    case "starts_with":
      return `(jsonb_typeof(${present}) = 'string' AND ${matchSql(text(found), String(value), test === "starts_with", bind)})`;
    default: {
      const bound = json(value);
      return typeof value === "string"
        ? `(jsonb_typeof(${present}) = 'string' AND ${text(found)} COLLATE "C" ${OPERATORS[test]} ${text(bound)})`
        : `(jsonb_typeof(${present}) = 'number' AND ${present} ${OPERATORS[test]} ${bound})`;
    }
  }
}

function arrayHas(column: Column, reference: string, value: Scalar, sql: SqlBuilder): string {
  const { base, equal, arrayType } = storageOf(column);
  const item = castSql(equal, sql.bind(parameterOf(column, equal, value)));
  const range = INTEGER_RANGES[base];
  // Containment can use a GIN index. It needs an array of the very same type.
  if (arrayType && column.kind !== "time" && (equal.of("") === "" || column.labels) && equal.cast !== "lower case") {
    const fitting = range ? `CASE WHEN ${item} BETWEEN ${range} THEN ${item} END` : item;
    return `${reference}::${arrayType} OPERATOR(pg_catalog.@>) ARRAY[${fitting}]::${arrayType}`;
  }
  const items = sql.alias();
  const each = column.kind === "time" ? `date_trunc('milliseconds', ${items}.item)` : `${items}.item`;
  const found = `EXISTS (SELECT FROM (SELECT unnest(${reference}) AS item) ${items} WHERE ${equalsSql(column, each, item)})`;
  return `CASE WHEN ${reference} IS NOT NULL THEN ${found} END`;
}

export function hasSql({ column, value }: HasComparison, alias: string, sql: SqlBuilder): string {
  const reference = at(alias, column);
  if (column.array) return arrayHas(column, reference, value, sql);
  return `${sql.bind(String(value))}::text = ANY (string_to_array(${reference}::text COLLATE "C", ','))`;
}
