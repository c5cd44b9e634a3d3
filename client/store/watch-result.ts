// One watch's result as the server gave it, indexed so that a change to one row costs nothing for the others.
import { keyText, type Key } from "../../shared/keys.ts";
import type { Result } from "../../shared/protocol.ts";
import {
  applyAggregateChanges,
  applyLinkChanges,
  applySplices,
  indexByKey,
  type AggregatesByRow,
  type LinksByParent,
  type ResultChange,
} from "../../shared/result-changes.ts";
import { equal } from "../util/json.ts";

/** A result's figures: `page`, `total_count`, `next`, `groups` and so on. */
export type PageFigures = Omit<Result, "ids" | "links" | "aggregates" | "error">;

type ByPath<T> = Map<string, Map<string, [Key, T]>>;

/** The include path above one: "posts" for "posts.user", and for "posts" the path of the watch's own rows, "". */
export const parentPath = (path: string): string => path.slice(0, Math.max(0, path.lastIndexOf(".")));

export const childPath = (path: string, relation: string): string => (path ? `${path}.${relation}` : relation);

/** Replaces the contents of `byPath`, and calls `onChange` for each row whose entry differs. */
function replace<T>(byPath: ByPath<T>, given: Record<string, [Key, T][]>, onChange: WatchResult["onChange"]): void {
  for (const path of new Set([...byPath.keys(), ...Object.keys(given)])) {
    const before = byPath.get(path);
    const after = indexByKey(given[path] ?? []);
    byPath.set(path, after);
    for (const text of new Set([...(before?.keys() ?? []), ...after.keys()])) {
      if (!equal(before?.get(text), after.get(text))) onChange(path, text);
    }
  }
}

function entriesAt<T>(byPath: ByPath<T>, path: string): Map<string, [Key, T]> {
  if (!byPath.has(path)) byPath.set(path, new Map());
  return byPath.get(path)!;
}

function toLists<T>(byPath: ByPath<T>): Record<string, [Key, T][]> | undefined {
  if (byPath.size === 0) return undefined;
  return Object.fromEntries([...byPath].map(([path, entries]) => [path, [...entries.values()]]));
}

export class WatchResult {
  ids: readonly Key[] = [];
  figures: PageFigures = {};
  /** By include path. */
  readonly links = new Map<string, LinksByParent>();
  /** By include path. */
  readonly aggregates = new Map<string, AggregatesByRow>();
  /** Called for each row at an include path whose children or aggregates have changed. */
  onChange: (path: string, text: string) => void = () => {};

  /** In the form that the wire has. */
  toWire(): Result {
    return {
      ids: this.ids as Key[],
      ...this.figures,
      links: toLists(this.links),
      aggregates: toLists(this.aggregates),
    };
  }

  set({ ids, links = {}, aggregates = {}, ...figures }: Result): void {
    this.ids = ids;
    this.figures = figures;
    replace(this.links, links, (path, text) => this.onChange(parentPath(path), text));
    replace(this.aggregates, aggregates, this.onChange);
  }

  /** As `applyResultChange`, but in place. */
  change({ ids, links = {}, aggregates = {}, ...figures }: ResultChange): void {
    if (ids) this.ids = applySplices(this.ids, ids);
    this.figures = { ...this.figures, ...figures };
    for (const [path, changes] of Object.entries(links)) {
      applyLinkChanges(entriesAt(this.links, path), changes);
      for (const [parent] of changes) this.onChange(parentPath(path), keyText(parent));
    }
    for (const [path, changes] of Object.entries(aggregates)) {
      applyAggregateChanges(entriesAt(this.aggregates, path), changes);
      for (const [key] of changes) this.onChange(path, keyText(key));
    }
  }
}
