// What a client is told so that it can guess where an optimistic row belongs. It names only published fields.
import type { FieldType, ResourceInfo } from "../../shared/protocol.ts";
import type { Column } from "../database/schema/model.ts";
import type { Published } from "./catalog.ts";

/** `undefined` for a column whose values a client cannot compare as the database does. */
function typeOf({ kind, array, exact, transformer, conceals }: Column, binaryText: boolean): FieldType | undefined {
  if (array || transformer || conceals !== "nothing") return undefined;
  if (kind === "integer" || kind === "float" || kind === "boolean") return "number";
  if (kind === "decimal" || kind === "time") return kind;
  if (!exact) return undefined;
  if (kind === "date" || kind === "uuid") return "ordered";
  if (kind === "text" || kind === "enum") return binaryText ? "ordered" : "text";
  return undefined;
}

/** `binaryText` says that the database sorts text by its bytes, unless a column names a collation. */
export function hintsOf(resource: Published, binaryText: boolean): ResourceInfo["hints"] {
  const types = [...resource.fields].flatMap(([name, column]) => {
    const type = typeOf(column, binaryText);
    return type ? [[name, type] as const] : [];
  });
  const joins = [...resource.relations].flatMap(([name, { relation, target }]) => {
    const [{ from, to }, junction] = relation.hops;
    const isPlain = (owner: Published) => (column: Column) =>
      owner.fields.has(column.name) && typeOf(column, binaryText) !== undefined;
    if (junction || !from.every(isPlain(resource)) || !to.every(isPlain(target))) return [];
    return [[name, { from: from.map((column) => column.name), to: to.map((column) => column.name) }] as const];
  });
  const { perPage } = resource.declaration;
  return { types: Object.fromEntries(types), joins: Object.fromEntries(joins), per_page: perPage };
}
