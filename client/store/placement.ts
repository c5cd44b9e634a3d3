// Guesses where an optimistic row belongs in a watch's result. Everything else about filters and order is the server's.
import { keyText, type Key, type Row } from "../../shared/keys.ts";
import type { WireQuery } from "../../shared/query.ts";
import type { OptimisticPut, PutOptions } from "./optimistic.ts";
import type { RowMap } from "./row-map.ts";
import type { PageFigures } from "./watch-result.ts";

/** Whether a row meets a filter. Only plain equalities are judged: with any other condition, the answer is at best "maybe". */
type FilterVerdict = "yes" | "no" | "maybe";

function allOf(verdicts: FilterVerdict[]): FilterVerdict {
  if (verdicts.includes("no")) return "no";
  return verdicts.includes("maybe") ? "maybe" : "yes";
}

function meetsCondition(row: Row, field: string, condition: unknown): FilterVerdict {
  if (field === "and") return allOf((condition as Row[]).map((part) => meets(row, part)));
  const isOnlyEq = typeof condition === "object" && condition !== null && Object.keys(condition).join() === "eq";
  const value = isOnlyEq ? (condition as Row).eq : condition;
  if (typeof value === "object") return "maybe";
  // As text, because a topic's query has the id from the topic's name.
  return row[field] != null && keyText(row[field] as Key) === keyText(value as Key) ? "yes" : "no";
}

function meets(row: Row, where: Row = {}): FilterVerdict {
  return allOf(Object.entries(where).map(([field, condition]) => meetsCondition(row, field, condition)));
}

function placeOf(row: Row, put: OptimisticPut, query: WireQuery, figures: PageFigures): PutOptions["at"] {
  const verdict = meets(row, query.where);
  if (verdict === "no") return "nowhere";
  if (put.at) return put.at;
  if (verdict === "maybe" || query.search) return "nowhere";
  // A new row is taken to sort last: at the start of the first page if the order is descending, or else at the very end.
  const { page = 1, max_page = 1, next } = figures;
  if (query.sort?.[0]?.startsWith("-")) return page === 1 && query.after === undefined ? "start" : "nowhere";
  return page === Math.max(max_page, 1) && !next ? "end" : "nowhere";
}

/** The keys of a result's rows, with those of the optimistic rows that join it. It is `ids` itself if none does. */
export function withOptimisticRows(
  ids: readonly Key[],
  query: WireQuery,
  figures: PageFigures,
  rowMap: RowMap,
): readonly Key[] {
  const start: Key[] = [];
  const end: Key[] = [];
  for (const text of rowMap.optimisticKeys(query.resource)) {
    const put = rowMap.addedBy(query.resource, text);
    const row = put && rowMap.at(query.resource, text);
    if (!put || !row) continue;
    const place = placeOf(row, put, query, figures);
    if (place === "start") start.push(text);
    if (place === "end") end.push(text);
  }
  return start.length + end.length === 0 ? ids : [...start.reverse(), ...ids, ...end];
}

/** The key of an optimistic row's to-one relation, as a list of one or none. */
export function guessLink(row: Row, put: OptimisticPut, relation: string): Key[] {
  const key = put.links?.[relation] ?? row[`${relation}_id`] ?? row[`${relation}Id`];
  return key == null ? [] : [key as Key];
}
