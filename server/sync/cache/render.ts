// From a stored row to its JSON, and from two of those to a patch.
import type { Logger } from "pino";
import type { Published } from "../../app/catalog.ts";
import { decode, hydrate, wireJson } from "../../database/schema/values.ts";

/** A row as the database gave it, in the order of `resource.columns`. */
export type StoredRow = readonly unknown[];

type Fields = Record<string, unknown>;

function entityOf(resource: Published, stored: StoredRow): Fields {
  const entity: Fields = {};
  resource.columns.forEach((column, i) => {
    // An embedded column's name is a path.
    const path = column.name.split(".");
    const last = path.pop()!;
    const owner = path.reduce((object, step) => (object[step] ??= {}) as Fields, entity);
    owner[last] = hydrate(column, decode(column, stored[i]));
  });
  return entity;
}

/** A field that app code gives. One bad row must not stop every delta, so a failure is logged and gives null. */
function fromApp(resource: Published, field: string, log: Logger, give: () => unknown): unknown {
  try {
    const value = give();
    return typeof value === "string" || typeof value === "boolean" ? value : JSON.parse(wireJson(value));
  } catch (error) {
    log.error(
      { err: error, resource: resource.name, field },
      "a computed or transformed field failed, and is sent as null",
    );
    return null;
  }
}

export function render(resource: Published, stored: StoredRow, log: Logger): Fields {
  const row: Fields = {};
  for (let i = 0; i < resource.fields.size; i++) {
    const column = resource.columns[i]!;
    const value = decode(column, stored[i]);
    row[column.name] = column.transformer ? fromApp(resource, column.name, log, () => hydrate(column, value)) : value;
  }
  let entity: Fields | undefined;
  for (const [name, compute] of resource.computed) {
    row[name] = fromApp(resource, name, log, () => compute((entity ??= entityOf(resource, stored)) as never));
  }
  return row;
}

/** The key and the fields that differ, or undefined if none does. */
export function patchJson(resource: Published, before: Fields, after: Fields): string | undefined {
  let patch: Fields | undefined;
  for (const name in after) {
    const value = after[name];
    if (value === before[name] || (typeof value === "object" && JSON.stringify(value) === JSON.stringify(before[name])))
      continue;
    patch ??= Object.fromEntries(resource.table.key.map((column) => [column.name, after[column.name]]));
    patch[name] = value;
  }
  return patch && JSON.stringify(patch);
}
