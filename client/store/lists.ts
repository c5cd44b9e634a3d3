// Says which rows one query's lists have, and what its aggregates come to: what the server gave, with optimistic
// changes guessed over it.
import { keyOf, keyText, type Key, type Row } from "../../shared/keys.ts";
import type { AggregateOptions } from "../../shared/query.ts";
import type { Level } from "./levels.ts";
import { NO_PARENT, trackMoves, type MoveFilter, type Moves, type MoveTracker } from "./moves.ts";
import { isPending } from "./optimistic.ts";
import { place, type ListSort, type ListWindow } from "./placement.ts";
import { rowId } from "./row-map.ts";
import { adjust, emptyValue, termsOf } from "./sums.ts";
import type { ResultParts } from "./watch-result.ts";

/** A row whose includes or aggregates are asked for. */
export interface Parent {
  readonly level: Level;
  readonly text: string;
  /** Says that the answer changes when this subject is notified. */
  dependOn(subject: unknown): void;
}

export type Lists = ReturnType<typeof createLists>;

/** With `local`, a list that no result has is made from all the rows in the map. */
export function createLists(local: boolean, parts: ResultParts) {
  const { rowMap, observers, evaluator, shared } = parts;
  const trackers = new Map<string, MoveTracker>();
  const sorts = new Map<Level, ListSort>();

  /** `name` tells this filter from the query's others. */
  function trackerOf(name: string, filter: MoveFilter): MoveTracker {
    const id = `${name} ${filter.everyRow}`;
    if (!trackers.has(id)) trackers.set(id, trackMoves(filter, parts));
    return trackers.get(id)!;
  }

  function sortOf(level: Level): ListSort {
    const { resource, sort = [] } = level;
    if (!sorts.has(level)) {
      sorts.set(level, {
        order: evaluator.orderOf(resource, [...sort, ...(rowMap.infoOf(resource)?.key ?? [])], local),
        descending: Boolean(sort[0]?.startsWith("-")),
        rowOf: (key) => rowMap.confirmed(resource, keyText(key)),
      });
    }
    return sorts.get(level)!;
  }

  /** A row's links or aggregates, from any result that has them. All results are as of one moment, so they agree. */
  function served(id: string, text: string): unknown {
    for (const byRow of shared.get(id)) if (byRow.has(text)) return byRow.get(text)![1];
    return undefined;
  }

  /** The moves among the rows that a relation leads to, if its join is known. */
  function movesUnder(parent: Parent, row: Row, relation: string, name: string, filter: Omit<MoveFilter, "resource">) {
    const { relations, hints } = rowMap.infoOf(parent.level.resource)!;
    const join = hints?.joins[relation];
    if (!join) return undefined;
    const { resource } = relations[relation]!;
    const tracker = trackerOf(`${parent.level.path} ${name}`, { ...filter, resource, parentFields: join.to });
    const text = keyText(keyOf(row, join.from));
    parent.dependOn(tracker.subjectOf(text));
    return tracker.movesOf(text);
  }

  function ownMoves(filter: MoveFilter): Moves | undefined {
    const tracker = trackerOf("", { ...filter, everyRow: local });
    observers.track(tracker.subjectOf(NO_PARENT));
    return tracker.movesOf(NO_PARENT);
  }

  return {
    /** For an observer: the moves among the query's own rows. */
    ownMoves,

    /** For an observer: the query's own rows. */
    ownRows(level: Level, ids: readonly Key[], window: ListWindow) {
      return place(ids, ownMoves(level), sortOf(level), window);
    },

    /** The keys of a row's children at an include. */
    children(parent: Parent, row: Row, level: Level): readonly Key[] {
      const { resource, name, many, where, limit: size = many ? Infinity : 1 } = level;
      const given = served(level.linksId, parent.text) as Key[] | undefined;
      if (given && !many && !where && !isPending(row)) return given;
      const ids = given ?? [];
      const key = evaluator.linkedKey(parent.level.resource, row, name);
      if (key === undefined) {
        const moves = movesUnder(parent, row, name, name, { where, everyRow: local && !given });
        return place(ids, moves, sortOf(level), { size, hasAfter: ids.length >= size }).keys;
      }
      if (key === null) return [];
      const text = keyText(key);
      parent.dependOn(rowId(resource, text));
      const child = rowMap.shown(resource, text);
      const isGiven = given !== undefined && keyText(given[0]!) === text;
      const verdict = isGiven && !isPending(child) ? true : child && evaluator.meets(resource, child, where);
      return (verdict ?? isGiven) ? [key] : [];
    },

    /** A row's aggregates, as pairs of a name and a value. */
    aggregates(parent: Parent, row: Row): [string, unknown][] {
      const { resource, aggregate, aggregatesId } = parent.level;
      if (!aggregate) return [];
      const given = served(aggregatesId, parent.text) as Row | undefined;
      return Object.entries(aggregate as Record<string, AggregateOptions>).map(([name, options]) => {
        const [relation, field, beyond] = String(options.count ?? options.sum).split(".");
        const target = rowMap.infoOf(resource)!.relations[relation!];
        const isDecimal = target && rowMap.infoOf(target.resource)!.hints?.types[field!] === "decimal";
        const value = given ? given[name] : isDecimal ? "0" : emptyValue(options);
        const isOwnRelation = target?.many && (options.count ? !field : !beyond);
        const filter = { where: options.where, everyRow: local && !given };
        const moves = isOwnRelation ? movesUnder(parent, row, relation!, name, filter) : undefined;
        return [name, moves ? adjust(value, termsOf(moves), field) : value];
      });
    },

    dispose(): void {
      for (const tracker of trackers.values()) tracker.dispose();
    },
  };
}
