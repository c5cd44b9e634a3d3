import type { Key, Row } from "../keys.ts";
import { isLink, modelOf, rowAt, type NormalizedMap } from "./map.ts";
import { Models, type EntityOptions } from "./model.ts";

type NestedRow = Record<string, unknown>;

/**
 * The rows with these keys, as plain nested objects. Each row is one object, so cycles come back as cycles. Rows that
 * the map lacks are left out.
 *
 * @example
 * const [city] = denormalize(map, "city", [1]); // { id: 1, name: "Delft", mayor: { id: 7, … } }
 */
export function denormalize(
  map: NormalizedMap,
  resource: string,
  keys: readonly Key[],
  options?: EntityOptions,
): NestedRow[] {
  const models = new Models(options);
  const made = new Map<Row, { object: NestedRow; resource: string }>();
  const objectsOf = (of: string, ids: readonly Key[]) =>
    ids.flatMap((key) => {
      const row = rowAt(map, of, key);
      if (row && !made.has(row)) made.set(row, { object: { ...row }, resource: of });
      return row ? [made.get(row)!.object] : [];
    });

  const tops = objectsOf(resource, keys);
  for (const [row, { object, resource: of }] of made) {
    const model = modelOf(map, of, models);
    for (const [field, value] of Object.entries(row)) {
      if (!isLink(value, field, model)) continue;
      const related = objectsOf(value.field, value.ids);
      if (model.relations.get(field)?.many) object[field] = related;
      else if (related.length === value.ids.length) object[field] = related[0] ?? null;
      // Null would say that there is none, where the map only lacks it.
      else delete object[field];
    }
  }
  return tops;
}
