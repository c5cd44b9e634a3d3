// Protocol 2 sends how a watch's result changed, in place of the whole result.
import { keyText, type Key, type Row } from "./keys.ts";
import type { Result } from "./protocol.ts";

/** One edit of a list of keys, with the arguments and the meaning of `Array.prototype.splice`. */
export type Splice = [index: number, deleteCount: number, ...inserted: Key[]];

/**
 * The difference between two results of one watch. A figure (`page`, `total_count`, …) that is present replaces the old one.
 *
 * @example
 * // Row 9 enters at the top with the children 31 and 32, and the tenth row leaves.
 * { ids: [[0, 0, 9], [10, 1]], links: { posts: [[9, [0, 0, 31, 32]]] }, total_count: 41 }
 */
export interface ResultChange extends Partial<Omit<Result, "ids" | "links" | "aggregates" | "error">> {
  /** Applied in order, each to the list as the previous one left it. */
  ids?: Splice[];
  /**
   * By include path: parents, each with the edits of its list of children. A parent that is not listed yet starts with an
   * empty list, and one whose list becomes empty is dropped.
   */
  links?: Record<string, [parent: Key, ...Splice[]][]>;
  /** By include path: rows, each with its new aggregates, or with `null` if it has left that path. */
  aggregates?: Record<string, [key: Key, values: Row | null][]>;
}

/** One include path's links: each parent's key and its children's keys, by the parent's key as text. */
export type LinksByParent = Map<string, [parent: Key, children: Key[]]>;

/** One include path's aggregates: each row's key and its values by name, by the row's key as text. */
export type AggregatesByRow = Map<string, [key: Key, values: Row]>;

/** Passing this many arguments to a function is safe in every engine. */
const MOST_ARGUMENTS = 10_000;

/** Gives a new list, and leaves `list` as it is. */
export function applySplices(list: readonly Key[], splices: readonly Splice[]): Key[] {
  let edited = list.slice();
  for (const [index, deleteCount, ...inserted] of splices) {
    if (inserted.length <= MOST_ARGUMENTS) edited.splice(index, deleteCount, ...inserted);
    else edited = edited.slice(0, index).concat(inserted, edited.slice(index).slice(deleteCount));
  }
  return edited;
}

/** Indexes one include path of a result's `links` or `aggregates`. */
export function indexByKey<T>(pairs: readonly [Key, T][]): Map<string, [Key, T]> {
  return new Map(pairs.map((pair) => [keyText(pair[0]), pair]));
}

/** Edits one include path's index in place. The lists in it are replaced, never altered. */
export function applyLinkChanges(links: LinksByParent, changes: readonly [Key, ...Splice[]][]): void {
  for (const [parent, ...splices] of changes) {
    const text = keyText(parent);
    const children = applySplices(links.get(text)?.[1] ?? [], splices);
    if (children.length > 0) links.set(text, [parent, children]);
    else links.delete(text);
  }
}

/** Edits one include path's aggregates in place. */
export function applyAggregateChanges(aggregates: AggregatesByRow, changes: readonly [Key, Row | null][]): void {
  for (const [key, values] of changes) {
    if (values) aggregates.set(keyText(key), [key, values]);
    else aggregates.delete(keyText(key));
  }
}

/** Gives a new result, and leaves `result` as it is. The order of the parents in its `links` means nothing. */
export function applyResultChange(result: Result, change: ResultChange): Result {
  const { ids, links, aggregates, ...figures } = change;
  const changed: Result = { ...result, ...figures };
  if (ids) changed.ids = applySplices(result.ids, ids);
  for (const [path, changes] of Object.entries(aggregates ?? {})) {
    const byRow = indexByKey(result.aggregates?.[path] ?? []);
    applyAggregateChanges(byRow, changes);
    changed.aggregates = { ...changed.aggregates, [path]: [...byRow.values()] };
  }
  for (const [path, changes] of Object.entries(links ?? {})) {
    const byParent = indexByKey(result.links?.[path] ?? []);
    applyLinkChanges(byParent, changes);
    changed.links = { ...changed.links, [path]: [...byParent.values()] };
  }
  return changed;
}
