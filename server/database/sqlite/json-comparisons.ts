// The SQL of `has` and `path` on SQLite.
import { at, OPERATORS, type SqlBuilder } from "../dialect.ts";
import type { HasComparison, PathComparison } from "../read/condition.ts";
import type { Column } from "../schema/model.ts";
import { matchSql } from "./values.ts";

/** A JSON value as two expressions, both NULL if it is missing. `true` and 1 have the same value, but not type. */
interface Found {
  type: string;
  value: string;
}

/** The column's JSON, or NULL if it is malformed, which would otherwise fail the statement. */
function documentSql(column: Column, reference: string): string {
  const valid = column.sqlType === "jsonb" ? `json_error_position(${reference}) = 0` : `json_valid(${reference})`;
  return `iif(${valid}, ${reference}, NULL)`;
}

function valueAt(document: string, path: PathComparison["path"], sql: SqlBuilder): Found {
  if (path.every((step) => typeof step === "number" || /^\w+$/.test(step))) {
    const spelt = sql.bind(`$${path.map((step) => (typeof step === "number" ? `[${step}]` : `.${step}`)).join("")}`);
    return { type: `json_type(${document}, ${spelt})`, value: `json_extract(${document}, ${spelt})` };
  }
  // How a path spells a key with a quote or an escape differs between SQLite's releases, so each level is searched.
  const levels = path.map(() => sql.alias());
  const sources = levels.map((level, i) => {
    const above = levels[i - 1];
    return `json_each(${above ? `iif(${above}.type IN ('array', 'object'), ${above}.value, NULL)` : document}) ${level}`;
  });
  const keys = path.map((step, i) => `${levels[i]}.key = ${typeof step === "number" ? step : sql.bind(step)}`);
  const select = (name: string) =>
    `(SELECT ${levels.at(-1)}.${name} FROM ${sources.join(" CROSS JOIN ")} WHERE ${keys.join(" AND ")})`;
  return { type: select("type"), value: select("value") };
}

/** JSON has one type of number. */
const jsonType = (type: string): string => `replace(${type}, 'integer', 'real')`;

export function pathSql(comparison: PathComparison, alias: string, sql: SqlBuilder): string {
  const { column, path, test, value } = comparison;
  const found = valueAt(documentSql(column, at(alias, column)), path, sql);
  const type = jsonType(`nullif(${found.type}, 'null')`);
  if (test === "is_null") return `${type} IS ${value ? "" : "NOT "}NULL`;
  if (test === "contains" || test === "starts_with")
    return `(${type} = 'text' AND ${matchSql(found.value, String(value), test === "starts_with", sql.bind)})`;

  const given = sql.bind(JSON.stringify(value));
  const item = sql.alias();
  if (test === "in")
    return `(${type}, ${found.value}) IN (SELECT ${jsonType(`${item}.type`)}, ${item}.atom FROM json_each(${given}) ${item})`;
  const compare = (left: Found, operator: string) =>
    `(${left.type} = ${jsonType(`json_type(${given})`)} AND ${left.value} ${operator} json_extract(${given}, '$'))`;
  if (test === "has") {
    const items = `json_each(iif(${found.type} = 'array', ${found.value}, NULL)) ${item}`;
    const equal = compare({ type: jsonType(`${item}.type`), value: `${item}.atom` }, "=");
    return `iif(${found.type} IS NULL, NULL, EXISTS (SELECT 1 FROM ${items} WHERE ${equal}))`;
  }
  const present = { type, value: found.value };
  return test === "ne" ? `NOT ${compare(present, "=")}` : compare(present, OPERATORS[test]);
}

/** A `simple-array` is its items with commas between. */
export function hasSql({ column, value }: HasComparison, alias: string, { bind }: SqlBuilder): string {
  const [list, item] = [at(alias, column), bind(String(value))];
  return `(instr(',' || ${list} || ',', ',' || ${item} || ',') * (length(${list}) > 0) * (instr(${item}, ',') = 0) > 0)`;
}
