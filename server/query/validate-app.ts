import { ReplenishError } from "../../shared/errors.ts";
import type { Catalog } from "../app/catalog.ts";
import type { Finding } from "../database/findings.ts";
import type { Limits } from "../limits.ts";
import { CONCEALED } from "./field-filter.ts";
import { planQuery } from "./planner.ts";
import { resolveRule } from "./rules.ts";
import { resolveTopic } from "./topics.ts";

/**
 * Rules, searches and topics are functions, so their mistakes show only when they are called. This calls them with
 * made-up arguments. A function that throws at those, or a value of the wrong type, proves nothing and is let pass.
 */
export function validateApp(catalog: Catalog, limits: Limits): void {
  const planning = { catalog, limits, ruleOf: () => true };
  function attempt(what: string, plan: () => unknown): void {
    try {
      plan();
    } catch (error) {
      const certain =
        error instanceof ReplenishError &&
        error.reason !== "not_found" &&
        !error.message.endsWith(CONCEALED) &&
        !/^(where|search)\b.*: expected /.test(error.message);
      if (certain) throw new Error(`${what}: ${error.message}`, { cause: error });
    }
  }

  for (const resource of catalog.resources.values()) {
    const { read, search, sorts } = resource.declaration;
    for (const viewer of typeof read === "function" ? [undefined, { id: 1 }] : []) {
      let rule: unknown;
      try {
        rule = (read as (viewer: unknown) => unknown)(viewer);
      } catch {
        continue;
      }
      resolveRule(resource, rule);
    }
    const { name } = resource;
    if (search) attempt(`resource "${name}"`, () => planQuery(planning, { resource: name, search: "a" }));
    for (const sort of Object.keys(sorts || {})) {
      attempt(`resource "${name}": the sort "${sort}"`, () => planQuery(planning, { resource: name, sort: [sort] }));
    }
  }
  for (const pattern of Object.keys(catalog.app.topics ?? {})) {
    attempt(`topic "${pattern}"`, () =>
      planQuery(planning, resolveTopic(catalog, pattern.replaceAll("*", "1")).query, true),
    );
  }
}

/** The published fields that clients cannot sort or search by, because that would give away what a transformer hides. */
export function concealedFields(catalog: Catalog): Finding[] {
  return [...catalog.resources.values()].flatMap(({ name, fields }) =>
    [...fields.values()]
      .filter((column) => column.transformer && column.conceals === "value")
      .map((column) => ({
        level: "warning" as const,
        subject: `field "${column.name}" of the resource "${name}"`,
        problem: `${CONCEALED}, so queries cannot sort or search by it, and can hardly filter by it`,
        remedy:
          "To show it masked, publish a computed field instead. To query it, publish a column with no such transformer.",
      })),
  );
}
