import { keyText, type Key, type Row, type Scalar } from "../keys.ts";
import type { Model, Models } from "./model.ts";

/** A loaded relation, to-one or to-many, as it stands in a normalized row. */
export interface Link {
  /** The resource that it leads to. */
  readonly field: string;
  /** The keys of the related rows, in order. */
  readonly ids: readonly Key[];
}

export type RowsByKey = Record<string, Row>;

/** Rows by resource, then by key as text: `map.city["1"]`. */
export type NormalizedMap = Record<string, RowsByKey>;

/** Names and keys come from outside, so `constructor` and `__proto__` must be ordinary. */
export const dictionary = <T>(): Record<string, T> => Object.create(null) as Record<string, T>;

export const own = <T>(object: Readonly<Record<string, T>> | undefined, name: string): T | undefined =>
  object && Object.hasOwn(object, name) ? object[name] : undefined;

/** A time in a key is spelt as in JSON, so that the key is the same after a map has been sent. */
export function keyIn(row: Row, fields: readonly string[]): Key {
  const parts = fields.map((field) => (row[field] instanceof Date ? row[field].toJSON() : (row[field] as Scalar)));
  return parts.length === 1 ? parts[0]! : parts;
}

export const rowAt = (map: NormalizedMap, resource: string, key: Key): Row | undefined =>
  own(own(map, resource), keyText(key));

/** The entity that each resource's rows came from, so that `denormalize` and `backfill` need no `entities` option. */
export const modelOfTable = new WeakMap<RowsByKey, Model>();

export function modelOf(map: NormalizedMap, resource: string, models: Models): Model {
  const model = models.listed(resource) ?? modelOfTable.get(map[resource]!);
  if (!model) throw new TypeError(`the entity of ${resource} is not known: list it in \`entities\``);
  return model;
}

/** Whether a value is a `Link`. One in a column is not, even if it is JSON of the same shape. */
export function isLink(value: unknown, field: string, model: Model | undefined): value is Link {
  const { field: resource, ids } = (value ?? {}) as Partial<Link>;
  return !model?.columns.has(field) && typeof resource === "string" && Array.isArray(ids);
}
