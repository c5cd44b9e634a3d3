import type { Published } from "../app/catalog.ts";
import type { Viewer } from "../app/viewer.ts";
import { alive, and, type Condition } from "../database/read/condition.ts";
import { resolveFilter, tableNames } from "./filter.ts";

/** A mistake in a rule is the app's, not a client's, so it is a plain Error and is never sent. */
export function resolveRule(resource: Published, rule: unknown): Condition {
  try {
    if (rule == null) throw new Error("read: it gave nothing, and must give true, false or a filter");
    return and(alive(resource.table), resolveFilter(rule, tableNames(resource.table), "read"));
  } catch (error) {
    throw new Error(`resource "${resource.name}": ${(error as Error).message}`, { cause: error });
  }
}

/** Which rows of a resource a viewer may read. */
export function ruleFor(resource: Published, viewer: Viewer | undefined): Condition {
  const { read } = resource.declaration;
  return resolveRule(resource, typeof read === "function" ? read(viewer) : read);
}
