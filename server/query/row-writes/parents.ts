// A client that sets `project_id` must not learn from the answer whether a project that it cannot read exists.
import type { EntityMetadata } from "typeorm";
import type { ReplenishError } from "../../../shared/errors.ts";
import type { Scalar } from "../../../shared/keys.ts";
import type { Catalog } from "../../app/catalog.ts";
import type { Viewer } from "../../app/viewer.ts";
import { and, equal, or, type Condition } from "../../database/read/condition.ts";
import type { Column, Hop } from "../../database/schema/model.ts";
import { invalid } from "../../database/write/violations.ts";
import { ruleFor } from "../rules.ts";
import type { PlannedRow, ExistenceQuestion } from "./row-checks.ts";

/** A row that a client's values refer to. */
export interface Parent {
  columns: readonly Column[];
  /** Whether its table has a resource. If not, nobody can read it, and `allow` alone says who may refer to it. */
  published: boolean;
  exists: ExistenceQuestion;
  readable: ExistenceQuestion;
  /** Whether the row that is being updated refers to it already. */
  unchanged: ExistenceQuestion;
}

function parentAt(hop: Hop, values: readonly Scalar[], row: PlannedRow, rules: readonly Condition[]): Parent {
  const identity = equal(hop.to, values);
  return {
    columns: hop.from,
    published: rules.length > 0,
    exists: [hop.table, identity],
    readable: [hop.table, and(identity, or(...rules))],
    unchanged: [row.table, row.key ? and(equal(row.table.key, row.key), equal(hop.from, values)) : false],
  };
}

/** The rows that the columns in `given` refer to, through the entity's relations. */
export function parentsOf(
  row: PlannedRow,
  given: readonly Column[],
  { catalog, entity, viewer }: { catalog: Catalog; entity: EntityMetadata; viewer: Viewer | undefined },
): Parent[] {
  return [...row.table.relations.values()].flatMap(({ name, hops: [hop] }) => {
    if (!entity.findRelationWithPropertyPath(name)?.isWithJoinColumn) return [];
    const values = hop.from.map((column) => row.values.get(column));
    if (!hop.from.some((column) => given.includes(column)) || values.some((value) => value == null)) return [];
    const resources = [...catalog.resources.values()].filter(({ table }) => table === hop.table);
    return [
      parentAt(
        hop,
        values as Scalar[],
        row,
        resources.map((resource) => ruleFor(resource, viewer)),
      ),
    ];
  });
}

/** Worded as the database's own refusal of a foreign key. */
export function missing(parents: readonly Parent[]): ReplenishError {
  const columns = parents.flatMap((parent) => parent.columns);
  return invalid(Object.fromEntries(columns.map(({ name }) => [name, ["does not exist"]])));
}
