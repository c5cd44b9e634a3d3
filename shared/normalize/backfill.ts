import { keyText, type Key, type Row } from "../keys.ts";
import { isLink, keyIn, modelOf, own, rowAt, type Link, type NormalizedMap } from "./map.ts";
import { merge } from "./merge.ts";
import { Models, type EntityOptions, type Model } from "./model.ts";

/** `backfill` was asked for something other than a to-one relation. `resource` and `relation` say what. */
export class UnsupportedRelationError extends Error {
  override readonly name = "UnsupportedRelationError";

  constructor(
    readonly resource: string,
    readonly relation: string,
    why: string,
  ) {
    super(`${resource}.${relation} cannot be backfilled: ${why}`);
  }
}

/** The related key, null where there is known to be none, and undefined where the map does not tell. */
type Follow = (row: Row) => Key | null | undefined;

const valuesOf = (row: Row, fields: readonly string[]): string | undefined =>
  fields.some((field) => row[field] == null) ? undefined : keyText(keyIn(row, fields));

function toOne(map: NormalizedMap, model: Model, name: string): { follow: Follow; target: Model } {
  const relation = model.relations.get(name);
  if (!relation) throw new UnsupportedRelationError(model.resource, name, "there is no such relation");
  if (relation.many)
    throw new UnsupportedRelationError(model.resource, name, "it is a to-many, whose rows may not all be in the map");
  const target = relation.target();
  const [backName, back] =
    [...target.relations].find(
      ([each, other]) =>
        each === relation.inverse || (other.inverse === name && other.target().resource === model.resource),
    ) ?? [];
  const join = relation.join() ?? back?.join()?.map(([other, mine]) => [mine, other] as const);
  const mine = join?.map(([field]) => field) ?? [];
  const theirs = join?.map(([, field]) => field) ?? [];

  const byValues = new Map<string | undefined, Key>();
  const byLinkBack = new Map<string, Key>();
  for (const other of Object.values(own(map, target.resource) ?? {})) {
    const key = keyIn(other, target.key);
    if (join) byValues.set(valuesOf(other, theirs), key);
    const link = backName && other[backName];
    if (backName && isLink(link, backName, target)) for (const id of link.ids) byLinkBack.set(keyText(id), key);
  }
  byValues.delete(undefined);

  const follow: Follow = (row) => {
    const link = row[name];
    if (isLink(link, name, model)) return link.ids[0] ?? null;
    if (mine.some((field) => row[field] === null)) return null;
    return byValues.get(valuesOf(row, mine)) ?? byLinkBack.get(keyText(keyIn(row, model.key)));
  };
  return { follow, target };
}

function fill(filled: NormalizedMap, model: Model, field: string, path: readonly string[]): void {
  if (path.length > 1 && (model.relations.has(field) || model.columns.has(field)))
    throw new UnsupportedRelationError(
      model.resource,
      path.join("."),
      `${field} is taken, so give it a name of its own`,
    );
  let target = model;
  const steps = path.map((name) => {
    const step = toOne(filled, target, name);
    target = step.target;
    return step;
  });
  const table = filled[model.resource]!;
  for (const [key, start] of Object.entries(table)) {
    let row: Row | undefined = start;
    let found: ReturnType<Follow>;
    for (const step of steps) {
      found = row && step.follow(row);
      if (found == null) break;
      row = rowAt(filled, step.target.resource, found);
    }
    if (found === undefined) continue;
    table[key] = { ...start, [field]: { field: target.resource, ids: found === null ? [] : [found] } satisfies Link };
  }
}

/**
 * A copy of `map` with these to-one relations filled from rows that it has. A dotted path goes through other to-one
 * relations, into a field named as its last step, or as an object says.
 *
 * @example
 * backfill(map, { mayor: ["city", { home: "city.country" }] });
 */
export function backfill(
  map: NormalizedMap,
  wanted: Readonly<Record<string, readonly (string | Readonly<Record<string, string>>)[]>>,
  options?: EntityOptions,
): NormalizedMap {
  const models = new Models(options);
  const filled = merge(map);
  for (const [resource, relations] of Object.entries(wanted)) {
    if (Object.keys(own(filled, resource) ?? {}).length === 0) continue;
    const model = modelOf(filled, resource, models);
    for (const relation of relations) {
      const named = typeof relation === "string" ? { [relation.split(".").at(-1)!]: relation } : relation;
      for (const [field, path] of Object.entries(named)) fill(filled, model, field, path.split("."));
    }
  }
  return filled;
}
