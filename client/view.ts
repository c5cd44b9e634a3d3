// Turns a watch's result into ordered, nested rows. The server alone judges filters and order: the one guess made
// here is where an optimistic row belongs.
import { keyText, type Key, type Row } from "../shared/keys.ts";
import type { Result } from "../shared/protocol.ts";
import type { WireQuery } from "../shared/query.ts";
import { isPending, pendingRows, type Put, type Tables } from "./tables.ts";
import { equal } from "./values.ts";

export type Page<R = Row> = { readonly rows: readonly R[] } & Readonly<Omit<Result, "ids" | "links" | "error">>;

type Options = Pick<WireQuery, "sort" | "limit" | "include">;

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

const endOf = ({ sort }: Options) => (sort?.[0]?.startsWith("-") ? "start" : "end");

function placeIn(query: WireQuery, { page = 1, max_page = 1, next }: Result, row: Row, put: Put): Put["at"] {
  const verdict = meets(row, query.where);
  if (verdict === false) return undefined;
  if (put.at || !verdict || query.search) return put.at;
  const end = endOf(query);
  const inWindow = end === "start" ? page === 1 && query.after === undefined : page === (max_page || 1) && !next;
  return inWindow ? end : undefined;
}

function linkOf(row: Row, put: Put | undefined, relation: string): string | undefined {
  const key = put?.links?.[relation] ?? row[`${relation}_id`] ?? row[`${relation}Id`];
  return key == null ? undefined : keyText(key as Key);
}

/** Remembers what it built last, so that whatever did not change keeps its identity. */
export class View {
  #built = new Map<string, unknown>();

  page(tables: Tables, query: WireQuery, result: Result): Page {
    const { ids, links: paths = {}, error: _, ...figures } = result;
    const built = new Map<string, unknown>();
    const links = new Map(
      Object.entries(paths).map(([path, pairs]) => [path, new Map(pairs.map(([key, keys]) => [keyText(key), keys]))]),
    );
    const additions = new Map<string, ReturnType<Tables["added"]>>();
    const added = (resource: string) =>
      additions.get(resource) ?? additions.set(resource, tables.added(resource)).get(resource)!;
    const relationsOf = (resource: string) => Object.entries(tables.of(resource).info?.relations ?? {});

    const stable = <T extends object>(id: string, value: T, pending = false): T => {
      const former = this.#built.get(id) as T;
      const kept = equal(former, value, Object.is) && isPending(former) === pending ? former : Object.freeze(value);
      if (pending) pendingRows.add(kept);
      built.set(id, kept);
      return kept;
    };

    const list = (
      resource: string,
      keys: readonly Key[],
      path: string,
      options: Options,
      place: (row: Row, put: Put) => Put["at"],
    ): Row[] => {
      const texts = keys.map(keyText);
      for (const { text, row, put } of added(resource)) {
        const at = place(row, put);
        if (at === "start") texts.unshift(text);
        else if (at === "end") texts.push(text);
      }
      return texts.map((text) => nest(resource, text, path, options)).filter((row) => row !== undefined);
    };

    const nest = (resource: string, text: string, path: string, { include }: Options): Row | undefined => {
      const id = `${path}\n${text}`;
      if (built.has(id)) return built.get(id) as Row;
      const row = tables.at(resource, text);
      if (!row || links.size === 0) return row;
      const put = isPending(row) ? added(resource).find((each) => each.text === text)?.put : undefined;
      const related = relationsOf(resource).flatMap(([name, { resource: target, many }]): [string, unknown][] => {
        const keys = links.get(path + name)?.get(text) ?? [];
        if (!links.has(path + name)) return [];
        const below = `${path}${name}.`;
        const options = Object(include?.[name]) as Options;
        if (!many) {
          const key = put ? linkOf(row, put, name) : keys[0];
          return [[name, (key !== undefined && nest(target, keyText(key), below, options)) || null]];
        }
        const children = list(target, keys, below, options, (child, childPut) => {
          // Which relation leads back is only certain where there is one each way.
          const back = relationsOf(target).filter(([, other]) => other.resource === resource && !other.many);
          const forth = relationsOf(resource).filter(([, other]) => other.resource === target && other.many);
          if (back.length !== 1 || forth.length !== 1 || linkOf(child, childPut, back[0]![0]) !== text)
            return undefined;
          const end = endOf(options);
          return childPut.at ?? (end === "start" || keys.length < (options.limit ?? Infinity) ? end : undefined);
        });
        return [[name, stable(`${path}${name}\n${text}`, children)]];
      });
      if (related.length === 0) return row;
      return stable(id, { ...row, ...Object.fromEntries(related) } as Row, isPending(row));
    };

    const rows = list(query.resource, ids, "", query, (row, put) => placeIn(query, result, row, put));
    const page = stable("page", { rows: stable("rows", rows), ...figures });
    this.#built = built;
    return page;
  }
}
