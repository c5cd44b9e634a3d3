// A query as a tree of levels: its own rows, and those of each include.
import type { Row } from "../../shared/keys.ts";
import type { WireQuery } from "../../shared/query.ts";
import type { RowMap } from "./row-map.ts";

export interface Level extends Pick<WireQuery, "resource" | "where" | "sort" | "limit" | "aggregate"> {
  /** "" for the query's own rows, "posts" for their posts, "posts.user" for those posts' users. */
  readonly path: string;
  /** The relation that leads here. */
  readonly name: string;
  readonly many: boolean;
  readonly includes: readonly Level[];
  /** Equal for includes that give a parent the same children, in whichever query they are. */
  readonly linksId: string;
  /** Likewise for a row's aggregates. */
  readonly aggregatesId: string;
}

export function levelsOf(query: WireQuery, rowMap: RowMap): Level {
  function level(options: WireQuery, path: string, name: string, many: boolean, parent: string): Level {
    const { resource, where, sort, limit, aggregate, include = {} } = options;
    const includes = Object.entries(include).flatMap(([child, given]) => {
      const relation = rowMap.infoOf(resource)?.relations[child];
      if (!given || !relation) return [];
      const childOptions = { ...(given as Row), resource: relation.resource };
      return level(childOptions, path ? `${path}.${child}` : child, child, relation.many, resource);
    });
    const linksId = JSON.stringify([parent, name, where, sort, limit, aggregate]);
    return { ...options, path, name, many, includes, linksId, aggregatesId: JSON.stringify([resource, aggregate]) };
  }
  return level(query, "", "", true, "");
}
