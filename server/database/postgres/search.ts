// Full-text search on PostgreSQL: a GIN index on an expression, which needs no column, trigger or extension.
import { at, literal, quote, tableName, type SqlBuilder } from "../dialect.ts";
import type { WordsComparison } from "../read/condition.ts";
import type { SearchIndex } from "../search/search-index.ts";
import { storageOf } from "./values.ts";

/** A tsvector has at most 1 MB, and a longer one would fail the app's own write. This many characters always fit. */
const INDEXED_CHARACTERS = 200_000;
/** Accents on Latin and Greek letters. In other scripts a mark makes another letter, as in the Russian й. */
const ACCENTED = String.raw`E'([a-z\\u03b1-\\u03c9])[\\u0300-\\u036f]+'`;
/** Punctuation and symbols. PostgreSQL's parser would keep a URL or a path whole, and drop what is in angle brackets. */
const SEPARATORS = String.raw`E'[\\u0001-\\u002f\\u003a-\\u0040\\u005b-\\u0060\\u007b-\\u00bf\\u00d7\\u00f7\\u2000-\\u2bff\\u3000-\\u303f\\U0001f000-\\U0001faff]+'`;

/** Text in lower case, without accents or punctuation. */
function plainText({ columns }: SearchIndex, text: string): string {
  const collation = storageOf(columns[0]!).unicodeCollation;
  if (!collation) return `regexp_replace(lower(${text} COLLATE "default"), '[[:punct:]]+', ' ', 'g')`;
  const decomposed = `normalize(lower(${text} COLLATE ${collation}), NFD) COLLATE "C"`;
  const unaccented = String.raw`normalize(regexp_replace(${decomposed}, ${ACCENTED}, E'\\1', 'g'), NFC)`;
  return `regexp_replace(${unaccented}, ${SEPARATORS}, ' ', 'g')`;
}

const configuration = ({ language }: SearchIndex): string => `${literal(language)}::regconfig`;

/** The indexed expression, for the row `alias` or for the index's own definition. */
export function vectorSql(index: SearchIndex, alias?: string): string {
  const texts = index.columns.map((column) => {
    const reference = alias ? at(alias, column) : quote(column.sqlName);
    return `coalesce(left(${reference}::text, ${INDEXED_CHARACTERS}) COLLATE "C", '')`;
  });
  return `to_tsvector(${configuration(index)}, left(${plainText(index, `(${texts.join(" || ' ' || ")})`)}, ${INDEXED_CHARACTERS}))`;
}

export function wordsSql({ index, value }: WordsComparison, alias: string, sql: SqlBuilder): string {
  const query = `plainto_tsquery(${configuration(index)}, ${plainText(index, `${sql.bind(value)}::text`)})`;
  const matches = (row: string) => `${vectorSql(index, row)} @@ ${query}`;
  // The CASE keeps the planner from using the index to check a few rows.
  const rowMatches = `CASE WHEN ${matches(alias)} THEN true ELSE false END`;
  if (!sql.searched.has(alias)) return rowMatches;
  // Left to itself, the planner takes any word for a common one, and walks the rows in their order until a page is full.
  const inner = sql.alias();
  const found = `${alias}.ctid = ANY (ARRAY(SELECT ${inner}.ctid FROM ${tableName(index.table)} ${inner} WHERE ${matches(inner)}))`;
  // Rows in different partitions can have the same ctid.
  return index.table.partitioned ? `(${found} AND ${rowMatches})` : found;
}
