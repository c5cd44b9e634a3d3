// Holds one watch's result, and turns it into pages of ordered, nested rows.
import { keyText, type Key, type Row } from "../../shared/keys.ts";
import type { Result } from "../../shared/protocol.ts";
import type { WireQuery } from "../../shared/query.ts";
import {
  applyAggregateChanges,
  applyLinkChanges,
  applySplices,
  indexLinks,
  type LinksByParent,
  type ResultChange,
} from "../../shared/result-changes.ts";
import { equal, sameMembers } from "../util/json.ts";
import { createNestedRows } from "./nested-rows.ts";
import type { Observers } from "./observers.ts";
import { withOptimisticRows, type PageFigures } from "./placement.ts";
import type { RowMap } from "./row-map.ts";

/** One value of a watch or a topic. Rows and lists that did not change keep their identity from one page to the next. */
export type Page<R = Row> = {
  /** In the server's order, with their includes nested. */
  readonly rows: readonly R[];
  /** For a numbered page: its number, from 1. */
  readonly page?: number | undefined;
  /** For a numbered page: the most rows that a page has. */
  readonly per_page?: number | undefined;
  /** For a numbered page: how many rows all pages have together. */
  readonly total_count?: number | undefined;
  /** For a numbered page: the number of the last. */
  readonly max_page?: number | undefined;
  /** With `limit`: the `after` of the following page, or `null` on the last. */
  readonly next?: string | null | undefined;
};

export type PageBuilder = ReturnType<typeof createPageBuilder>;

export function createPageBuilder(query: WireQuery, rowMap: RowMap, observers: Observers) {
  let ids: Key[] = [];
  let figures: PageFigures = {};
  /** By include path. */
  const links = new Map<string, LinksByParent>();
  const nestedRows = createNestedRows(query.resource, links, rowMap, observers);
  let lastPage: Page | undefined;

  return {
    query,

    /** The result in the form that the wire has. */
    result(): Result {
      if (links.size === 0) return { ids, ...figures };
      const paths = [...links].map(([path, byParent]) => [path, [...byParent.values()]] as const);
      return { ids, ...figures, links: Object.fromEntries(paths) as Result["links"] };
    },

    /** Replaces the result. Only the rows whose links differ are nested again. */
    setResult({ ids: newIds, links: newLinks = {}, ...newFigures }: Result): void {
      ids = newIds;
      figures = newFigures;
      const before = new Map(links);
      links.clear();
      for (const [path, pairs] of Object.entries(newLinks)) links.set(path, indexLinks(pairs));
      if (!equal([...before.keys()], [...links.keys()])) return nestedRows.includesChanged();

      for (const [path, byParent] of links) {
        const formerly = before.get(path)!;
        for (const parent of new Set([...formerly.keys(), ...byParent.keys()])) {
          if (!equal(formerly.get(parent), byParent.get(parent))) nestedRows.linksChanged(path, parent);
        }
      }
    },

    /** As `applyResultChange`, but in place, so that the links of other parents cost nothing. */
    applyChange({ ids: splices, links: linkChanges = {}, aggregates, ...newFigures }: ResultChange): void {
      if (splices) ids = applySplices(ids, splices);
      figures = { ...figures, ...newFigures };
      if (aggregates) figures.aggregates = applyAggregateChanges(figures.aggregates, aggregates);
      for (const [path, changes] of Object.entries(linkChanges)) {
        if (!links.has(path)) {
          links.set(path, new Map());
          nestedRows.includesChanged();
        }
        applyLinkChanges(links.get(path)!, changes);
        for (const [parent] of changes) nestedRows.linksChanged(path, keyText(parent));
      }
    },

    /** For an observer. It is the same object until something in it changes. */
    page(): Page {
      const rows = nestedRows.list(withOptimisticRows(ids, query, figures, rowMap));
      const page = { rows, ...figures };
      if (!lastPage || !sameMembers(lastPage, page)) lastPage = Object.freeze(page);
      return lastPage;
    },

    dispose(): void {
      nestedRows.dispose();
    },
  };
}
