import { getNamedType, isObjectType } from "graphql";
import type { Result } from "../../../shared/protocol.ts";
import type { WireQuery } from "../../../shared/query.ts";
import { costOfValue } from "./cost.ts";
import { Measures } from "./measures.ts";
import type { Captured, RootRead } from "./read.ts";
import { selectedIn, type Selected } from "./selection.ts";

/** How many values are selected under a field, each alias counted. */
function valuesUnder({ field, nodes, scope }: Selected): number {
  const type = getNamedType(field.type);
  return isObjectType(type) ? selectedIn(scope, type, nodes).reduce((sum, inner) => sum + valuesUnder(inner), 0) : 1;
}

/** Reads the groups of a `totals` query, and gives them as its rows. */
export class TotalsRead implements RootRead {
  readonly queries: [WireQuery];
  readonly measures = new Measures();
  readonly #valuesPerGroup: number;

  /** `selections` are the fields selected of each group. Their aggregates join those of the query. */
  constructor(query: WireQuery, selections: readonly Selected[]) {
    const aggregate = { ...query.totals?.aggregate };
    for (const selected of selections) this.measures.collect(aggregate, selected);
    this.#valuesPerGroup = selections.reduce((sum, selected) => sum + valuesUnder(selected), 0);
    this.queries = [{ ...query, totals: { ...query.totals, aggregate } }];
  }

  capture(_: unknown, [result]: readonly Result[]): Captured {
    const rows = result!.groups!;
    const cost = rows.reduce((sum, group) => sum + this.#valuesPerGroup * costOfValue(group), 0);
    return { rows, result: result!, cost, shown: rows };
  }
}
