// From a query's `search` text to a Condition.
import { ReplenishError } from "../../shared/errors.ts";
import type { Published } from "../app/catalog.ts";
import { and, or, type Condition } from "../database/read/condition.ts";
import type { Column } from "../database/schema/model.ts";
import { isComparable } from "../database/schema/values.ts";
import type { SearchIndex } from "../database/search/search-index.ts";
import { CONCEALED } from "./field-filter.ts";
import { resolveFilter, type FilterBounds, type FilterNames } from "./filter.ts";
import { mistake } from "./mistakes.ts";

const MAX_WORDS = 16;
const MAX_WORD_LENGTH = 200;

/** A search of such a field would give away what its transformer hides. */
const isConcealed = (column?: Column): boolean => column?.transformer !== undefined && column.conceals !== "nothing";

function distinctWords(all: readonly string[]): string[] {
  const words = [...new Set(all)];
  if (words.length > MAX_WORDS) throw new ReplenishError("too_large", `search: at most ${MAX_WORDS} words`);
  return words;
}

/** Only letters and digits reach the database, so nothing in the text can be query syntax. */
function fullText(index: SearchIndex, text: string): Condition {
  if (index.columns.some(isConcealed)) throw mistake("search", `one of the fields cannot be searched: ${CONCEALED}`);
  const words = distinctWords(text.normalize().match(/[\p{L}\p{N}][\p{L}\p{N}\p{M}]*/gu) ?? []);
  if (words.some((word) => word.length > MAX_WORD_LENGTH))
    throw new ReplenishError("too_large", `search: a word may have ${MAX_WORD_LENGTH} characters`);
  return words.length > 0 && { op: "words", column: index.columns[0]!, index, value: words.join(" ") };
}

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
  if (resource.searchIndex) return fullText(resource.searchIndex, text);
  const resolve = (filter: unknown) => resolveFilter(filter, names, "search", { ...bounds, count() {} });
  const words = distinctWords(text.split(/\s+/));
  if (typeof search === "function") return resolve(search(text));
  const textual = [...resource.fields.values()].filter(
    (column) => column.declared.kind === "text" && isComparable(column) && !column.transformer,
  );
  const fields = Array.isArray(search)
    ? (search as string[]).filter((name) => !isConcealed(resource.fields.get(name)))
    : textual.map(({ name }) => name);
  return and(...words.map((word) => or(...fields.map((field) => resolve({ [field]: { contains: word } })))));
}
