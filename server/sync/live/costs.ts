import { planShape } from "../../query/shape.ts";
import type { LiveQuery } from "./subscribers.ts";

const MOST_LISTED = 20;

/** What the live queries of one shape have cost. */
export interface QueryCost {
  /** The query with its rule, and without its values. */
  shape: string;
  resource: string;
  liveQueries: number;
  watches: number;
  /** The database's time for their first answers, and for keeping them current since. */
  ms: number;
  reruns: number;
}

/** The dearest first. */
export function costliest(queries: Iterable<LiveQuery>): QueryCost[] {
  const byShape = new Map<string, QueryCost>();
  for (const query of queries) {
    const shape = planShape(query.plan);
    const cost = byShape.get(shape) ?? {
      shape,
      resource: query.plan.resource.name,
      liveQueries: 0,
      watches: 0,
      ms: 0,
      reruns: 0,
    };
    byShape.set(shape, cost);
    cost.liveQueries++;
    cost.watches += query.users.size;
    cost.ms += query.spentMs;
    cost.reruns += query.reruns;
  }
  return [...byShape.values()].sort((a, b) => b.ms - a.ms).slice(0, MOST_LISTED);
}
