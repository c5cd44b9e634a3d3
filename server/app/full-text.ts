// Checks a resource's `search: { fullText }`.
import type { Column, Table } from "../database/schema/model.ts";
import { searchIndex, type SearchIndex } from "../database/search/search-index.ts";
import type { Catalog } from "./catalog.ts";
import type { Declaration, FullText } from "./resource.ts";

/** The index that a resource asks for, if it does. */
export function fullTextIndex(
  resource: string,
  { search }: Declaration,
  table: Table,
  fields: ReadonlyMap<string, Column>,
  appName: string | undefined,
): SearchIndex | undefined {
  if (typeof search !== "object" || search === null || Array.isArray(search)) return undefined;
  const mistake = (problem: string) => new Error(`resource "${resource}": search: ${problem}`);
  const { fullText, language = "english", ...rest } = search as FullText<string>;
  const [unknown] = Object.keys(rest);
  if (unknown !== undefined) throw mistake(`there is no option "${unknown}". There are: fullText, language`);
  if (!Array.isArray(fullText) || fullText.length === 0) throw mistake("`fullText` must list the fields to index");
  if (typeof language !== "string" || !/^[a-z][a-z\d_]*$/.test(language))
    throw mistake('`language` must be a name in lower case, such as "english"');
  const columns = [...new Set<string>(fullText)].map((name) => {
    const column = fields.get(name);
    if (column?.kind !== "text" || column.array) throw mistake(`"${name}" is not a published text field`);
    return column;
  });
  return searchIndex(appName, table, columns, language);
}

/** The app's indexes. Resources that search the same fields of one table share one. */
export function searchIndexesOf({ resources }: Catalog): SearchIndex[] {
  const all = [...resources.values()].flatMap((resource) => resource.searchIndex ?? []);
  return [...new Map(all.map((index) => [index.name, index])).values()];
}
