// A column's values as parameters and casts in PostgreSQL's SQL.
import { caselessPattern, literal, type Bind } from "../dialect.ts";
import type { Column } from "../schema/model.ts";
import type { Comparand, PostgresStorage } from "../schema/storage.ts";
import type { Value } from "../schema/values.ts";
import { isLiteral, literalOf } from "./column-types.ts";

function plainStorage(type: string): PostgresStorage {
  const comparand: Comparand = { of: (reference) => reference, type, cast: "direct" };
  return { database: "postgres", base: type, equal: comparand, order: comparand, operator: "=" };
}

const TEXT = plainStorage("text");
const FLOAT = plainStorage("float8");

/** A column that the catalog does not have, such as an aggregate that is sorted by, is a float or else text. */
export function storageOf({ storage, kind }: Column): PostgresStorage {
  if (storage?.database === "postgres") return storage;
  return kind === "float" ? FLOAT : TEXT;
}

/** The parameter for a value. One that the type would refuse is NULL, which matches nothing and fails nothing. */
export function parameterOf(column: Column, comparand: Comparand, value: Value): string | null {
  if (value === null) return null;
  const text = literalOf(column, comparand, value);
  return isLiteral(column, comparand, text) ? text : null;
}

/** A placeholder, or any expression that gives text, as the comparand's type. */
export function castSql({ type, cast }: Comparand, text: string): string {
  switch (cast) {
    case "direct":
      return `${text}::${type}`;
    case "by text":
      return `${text}::text::${type}`;
    case "lower case":
      return `lower(${text}::text)`;
    case "checked":
      // With the cast inside the CASE, the planner would try it before the check.
      return `(CASE WHEN pg_input_is_valid(${text}::text, ${literal(type)}) THEN ${text}::text END)::${type}`;
  }
}

/** The condition that an expression contains `text` in any case, or starts with it. */
export function matchSql(reference: string, text: string, atStart: boolean, bind: Bind): string {
  const pattern = caselessPattern(text, (character) => character.replace(/[\\^$.*+?()[\]{}|]/, "\\$&"));
  return `${reference}::text COLLATE "C" ~ ${bind(`${atStart ? "^" : ""}${pattern}`)}::text`;
}
