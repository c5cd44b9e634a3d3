// Turns one watch's result into pages of ordered, nested rows.
import type { Row } from "../../shared/keys.ts";
import type { WireQuery } from "../../shared/query.ts";
import { equal, freeze, sameMembers } from "../util/json.ts";
import { createNestedRows } from "./nested-rows.ts";
import type { Observers } from "./observers.ts";
import { withOptimisticRows } from "./placement.ts";
import type { RowMap } from "./row-map.ts";
import { WatchResult } from "./watch-result.ts";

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

/** One value of `store.totals`. Groups that did not change keep their identity from one value to the next. */
export type Totals<G = Row> = {
  /** Each has its `group_by` fields and its aggregates. They are sorted by those fields. */
  readonly groups: readonly G[];
};

export type PageBuilder = ReturnType<typeof createPageBuilder>;

export function createPageBuilder(query: WireQuery, rowMap: RowMap, observers: Observers) {
  const result = new WatchResult();
  const nestedRows = createNestedRows(query, result, rowMap, observers);
  let lastPage: Page | undefined;
  let lastTotals: Totals | undefined;

  return {
    query,
    result,

    /** For an observer. It is the same object until something in it changes. */
    page(): Page {
      const rows = nestedRows.list(withOptimisticRows(result.ids, query, result.figures, rowMap));
      const page = { rows, ...result.figures };
      if (!lastPage || !sameMembers(lastPage, page)) lastPage = Object.freeze(page);
      return lastPage;
    },

    /** Likewise, for a `totals` query. */
    totals(): Totals {
      const former = new Map(lastTotals?.groups.map((group) => [JSON.stringify(group), group]));
      const groups = (result.figures.groups ?? []).map((group) => former.get(JSON.stringify(group)) ?? group);
      if (!lastTotals || !equal(lastTotals.groups, groups)) lastTotals = freeze({ groups });
      return lastTotals;
    },

    dispose(): void {
      nestedRows.dispose();
    },
  };
}
