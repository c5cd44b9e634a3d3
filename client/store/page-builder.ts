// Turns a watch's result into ordered, nested rows. The server alone judges filters and order: the one guess made
// here is where an optimistic row belongs.
import { keyText, type Key, type Row } from "../../shared/keys.ts";
import type { Result } from "../../shared/protocol.ts";
import type { WireQuery } from "../../shared/query.ts";
import { isPending, pendingRows, rowId, type OptimisticPut, type RowMap } from "./row-map.ts";
import { equal } from "../values.ts";

export type Page<R = Row> = { readonly rows: readonly R[] } & Readonly<Omit<Result, "ids" | "links" | "error">>;

/** Whether a row meets a filter's plain equalities, and `undefined` if it does but the filter asks more. */
function meets(row: Row, where: Row = {}): boolean | undefined {
  const verdicts = Object.entries(where).flatMap(([field, test]) => {
    if (field === "and") return (test as Row[]).map((part) => meets(row, part));
    const value: unknown = typeof test === "object" && Object.keys(test!).join() === "eq" ? (test as Row).eq : test;
    // A topic's query has the id from its name, as text.
    return typeof value === "object"
      ? undefined
      : row[field] != null && keyText(row[field] as Key) === keyText(value as Key);
  });
  return verdicts.includes(false) ? false : verdicts.includes(undefined) ? undefined : true;
}

function placeIn(
  query: WireQuery,
  { page = 1, max_page = 1, next }: Result,
  row: Row,
  put: OptimisticPut,
): OptimisticPut["at"] {
  const verdict = meets(row, query.where);
  if (verdict === false) return undefined;
  if (put.at || !verdict || query.search) return put.at;
  const end = query.sort?.[0]?.startsWith("-") ? "start" : "end";
  const inWindow = end === "start" ? page === 1 && query.after === undefined : page === (max_page || 1) && !next;
  return inWindow ? end : undefined;
}

function linkOf(row: Row, put: OptimisticPut, relation: string): Key[] {
  const key = put.links?.[relation] ?? row[`${relation}_id`] ?? row[`${relation}Id`];
  return key == null ? [] : [key as Key];
}

/** Gives a function that remembers what it built last, so that whatever did not change keeps its identity. */
export function createPageBuilder(rowMap: RowMap) {
  let built = new Map<string, unknown>();

  return (query: WireQuery, result: Result): Page => {
    const { ids, links: paths = {}, ...figures } = result;
    const links = new Map(
      Object.entries(paths).map(([path, pairs]) => [path, new Map(pairs.map(([key, keys]) => [keyText(key), keys]))]),
    );
    const before = built;
    built = new Map();

    function stable<T extends object>(id: string, value: T, pending = false): T {
      const former = before.get(id) as T;
      const kept = equal(former, value, Object.is) && isPending(former) === pending ? former : Object.freeze(value);
      if (pending) pendingRows.add(kept);
      built.set(id, kept);
      return kept;
    }

    const nestAll = (resource: string, keys: readonly Key[], path: string): Row[] =>
      keys.map((key) => nest(resource, keyText(key), path)).filter((row) => row !== undefined);

    // A row's path ends in a dot, unlike that of a list, so their ids never meet.
    function nest(resource: string, text: string, path: string): Row | undefined {
      const row = rowMap.at(resource, text);
      if (!row || links.size === 0) return row;
      const id = rowId(path, text);
      if (built.has(id)) return built.get(id) as Row;
      const put = rowMap.addedBy(resource, text);
      const related = Object.entries(rowMap.of(resource).info!.relations).flatMap(([name, relation]) => {
        if (!links.has(path + name)) return [];
        const keys = put && !relation.many ? linkOf(row, put, name) : links.get(path + name)!.get(text);
        const rows = nestAll(relation.resource, keys ?? [], `${path}${name}.`);
        return [[name, relation.many ? stable(rowId(path + name, text), rows) : (rows[0] ?? null)] as const];
      });
      return related.length === 0 ? row : stable(id, { ...row, ...Object.fromEntries(related) }, isPending(row));
    }

    const { resource } = query;
    const keys = [...ids];
    for (const text of rowMap.changed(resource)) {
      const put = rowMap.addedBy(resource, text);
      const row = rowMap.at(resource, text);
      const at = put && row && placeIn(query, result, row, put);
      if (at === "start") keys.unshift(text);
      else if (at === "end") keys.push(text);
    }
    return stable("page", { rows: stable("rows", nestAll(resource, keys, "")), ...figures });
  };
}
