import { keyText, type Row } from "../keys.ts";
import { dictionary, isLink, modelOfTable, own, type Link, type NormalizedMap } from "./map.ts";
import type { Model } from "./model.ts";

/** One row was met twice, with two different values in a field. `resource`, `key` and `field` say where. */
export class FieldMismatchError extends Error {
  override readonly name = "FieldMismatchError";

  constructor(
    readonly resource: string,
    readonly key: string,
    readonly field: string,
  ) {
    super(`${resource} ${key} has two different values for ${field}`);
  }
}

function same(a: unknown, b: unknown): boolean {
  if (typeof a !== "object" || typeof b !== "object" || !a || !b) return a === b || Object.is(a, b);
  if (a instanceof Date || b instanceof Date) return Object.is(a.valueOf(), b.valueOf());
  const names = Object.keys(a);
  return (
    Array.isArray(a) === Array.isArray(b) &&
    names.length === Object.keys(b).length &&
    names.every((name) => Object.hasOwn(b, name) && same((a as Row)[name], (b as Row)[name]))
  );
}

/** Two queries may load one relation in different orders. */
const members = ({ field, ids }: Link) => [field, ids.map(keyText).sort()];

/** Adds a row to a map that the caller owns. The row that was there is replaced, not changed. */
export function addRow(map: NormalizedMap, resource: string, key: string, row: Row, model: Model | undefined): void {
  const table = (map[resource] ??= dictionary());
  const fields = new Map(Object.entries(own(table, key) ?? {}));
  for (const [field, value] of Object.entries(row)) {
    const known = fields.get(field);
    const isNull = (each: unknown) => each == null || (isLink(each, field, model) && each.ids.length === 0);
    const comparable = (each: unknown) => (isLink(each, field, model) ? members(each) : each);
    if (known === undefined || (isNull(known) && value != null)) fields.set(field, value);
    else if (!isNull(value) && !same(comparable(known), comparable(value)))
      throw new FieldMismatchError(resource, key, field);
  }
  table[key] = Object.fromEntries(fields);
  if (model) modelOfTable.set(table, model);
}

/**
 * One map with the rows of all. Where a row is in several, a value beats null, and two different values throw
 * `FieldMismatchError`.
 *
 * @example
 * const map = merge(normalize(cities), normalize(mayors));
 */
export function merge(...maps: readonly (NormalizedMap | readonly NormalizedMap[])[]): NormalizedMap {
  const merged: NormalizedMap = dictionary();
  for (const map of maps.flat()) {
    for (const [resource, table] of Object.entries(map)) {
      const model = modelOfTable.get(table) ?? modelOfTable.get(merged[resource]!);
      merged[resource] ??= dictionary();
      for (const [key, row] of Object.entries(table)) addRow(merged, resource, key, row, model);
    }
  }
  return merged;
}
