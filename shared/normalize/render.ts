import type { Row } from "../keys.ts";
import { dictionary, own, type NormalizedMap } from "./map.ts";

type View = (row: Row, map: NormalizedMap) => unknown;

/**
 * Each row as its resource's view shows it. A resource with no view is left out, so nothing is shown by accident.
 *
 * @example
 * render(map, { city: ({ id, name }) => ({ id, name }) }); // { city: { 1: { id: 1, name: "Delft" } } }
 */
export function render<Views extends Record<string, View>>(
  map: NormalizedMap,
  views: Views,
): { [R in keyof Views]: Record<string, ReturnType<Views[R]>> } {
  const rendered = dictionary<Record<string, unknown>>();
  for (const [resource, view] of Object.entries(views)) {
    const table = (rendered[resource] = dictionary());
    for (const [key, row] of Object.entries(own(map, resource) ?? {})) table[key] = view(row, map);
  }
  return rendered as never;
}
