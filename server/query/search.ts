// From a query's `search` text to a Condition.
import { ReplenishError } from "../../shared/errors.ts";
import type { Published } from "../app/catalog.ts";
import { and, or, type Condition } from "../database/read/condition.ts";
import { resolveFilter, type FilterBounds, type FilterNames } from "./filter.ts";
import { mistake } from "./mistakes.ts";

const MAX_WORDS = 16;

/** The rows of `resource` that a search for `given` finds. Its terms do not count towards the query's limit. */
export function resolveSearch(
  resource: Published,
  given: string | undefined,
  names: FilterNames,
  bounds: FilterBounds,
): Condition {
  const text = given?.trim() ?? "";
  if (text === "") return true;
  const { search } = resource.declaration;
  if (search === false) throw mistake("search", `${resource.name} cannot be searched`);
  const resolve = (filter: unknown) => resolveFilter(filter, names, "search", { ...bounds, count() {} });
  const words = [...new Set(text.split(/\s+/))];
  if (words.length > MAX_WORDS) throw new ReplenishError("too_large", `search: at most ${MAX_WORDS} words`);
  if (typeof search === "function") return resolve(search(text));
  const textual = [...resource.fields.values()].filter(
    (column) => column.kind === "text" && !column.array && !column.transformer,
  );
  const fields = search ?? textual.map((column) => column.name);
  return and(...words.map((word) => or(...fields.map((field) => resolve({ [field]: { contains: word } })))));
}
