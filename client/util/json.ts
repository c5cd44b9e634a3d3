// Helpers for JSON values.

const isObject = (value: unknown): value is Record<string, unknown> => typeof value === "object" && value !== null;

/** Whether two objects or arrays have the same members, each pair judged by `same`. */
export function sameMembers(a: unknown, b: unknown, same: (a: unknown, b: unknown) => boolean = Object.is): boolean {
  if (a === b) return true;
  if (!isObject(a) || !isObject(b) || Array.isArray(a) !== Array.isArray(b)) return false;
  const names = Object.keys(a);
  if (names.length !== Object.keys(b).length) return false;
  return names.every((name) => Object.hasOwn(b, name) && same(a[name], b[name]));
}

/** Whether two JSON values are equal, at every depth. */
export function equal(a: unknown, b: unknown): boolean {
  return sameMembers(a, b, equal);
}

/** Freezes a value and all that it contains. */
export function freeze<T>(value: T): T {
  if (isObject(value) && !Object.isFrozen(value)) Object.values(Object.freeze(value)).forEach(freeze);
  return value;
}

/** A copy through JSON: what the server would receive, and safe from later changes by the caller. */
export function copy<T>(value: T): T {
  return value === undefined ? value : (JSON.parse(JSON.stringify(value)) as T);
}

/** The size of a value as JSON in UTF-8. */
export function bytesOf(value: unknown): number {
  return new TextEncoder().encode(JSON.stringify(value)).length;
}

/** Turns `[["posts", 1], ["posts", 2]]` into `{posts: [1, 2]}`, the shape that the wire uses. */
export function groupByResource<T>(pairs: Iterable<readonly [string, T]>): Record<string, T[]> {
  const lists = Object.create(null) as Record<string, T[]>;
  for (const [resource, value] of pairs) {
    lists[resource] ??= [];
    lists[resource].push(value);
  }
  return lists;
}

/** The reverse of `groupByResource`. */
export function ungroup<T>(lists: Readonly<Record<string, readonly T[] | undefined>> = {}): [string, T][] {
  return Object.entries(lists).flatMap(([resource, list = []]) => list.map((value): [string, T] => [resource, value]));
}
