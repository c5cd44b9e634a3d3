// Joins between columns whose types or collations differ.
import type { Link } from "../schema/links.ts";
import type { Column } from "../schema/model.ts";
import type { PostgresStorage } from "../schema/storage.ts";
import { castSql, storageOf } from "./values.ts";

const NUMBERS = ["int8", "numeric", "float4", "float8"];
const TIMES = ["date", "timestamp", "timestamptz"];

const isText = ({ base }: PostgresStorage): boolean => ["text", "varchar", "bpchar", "citext"].includes(base);
/** Whether only identical texts are equal. */
const isStrict = ({ equal, collation }: PostgresStorage): boolean =>
  equal.type === "text" && equal.cast === "direct" && collation?.deterministic !== false;

/** Whether a plain `=` gives the right verdict. */
function isPlain({ foreign, referenced }: Link): boolean {
  const [a, b] = [storageOf(foreign), storageOf(referenced)];
  if (a.equal.type === b.equal.type) return a.equal.cast === b.equal.cast && a.collation?.name === b.collation?.name;
  return [NUMBERS, TIMES].some((family) => family.includes(a.equal.type) && family.includes(b.equal.type));
}

/** Compares two expressions as `storage` compares texts. A column's index serves this where the column is `a`. */
function equalAs(storage: PostgresStorage, a: string, b: string): string {
  const { equal, operator, collation } = storage;
  const cast = (sql: string) => (equal.cast === "by text" ? `${sql}::${equal.type}` : castSql(equal, sql));
  return `${cast(a)} ${operator} ${cast(`${b}::text`)} COLLATE ${collation?.name ?? '"C"'}`;
}

/** The verdict: as the referenced column compares if both are text, and otherwise by their spelling. */
function verdict({ foreign, referenced }: Link, a: string, b: string): string {
  const storage = storageOf(referenced);
  return isText(storage) && isText(storageOf(foreign)) ? equalAs(storage, a, b) : `${a}::text = ${b}::text COLLATE "C"`;
}

/** A condition that the verdict implies, and that an index on `column` can serve. */
function indexed({ foreign, referenced }: Link, column: Column, own: string, other: string): string[] {
  const storage = storageOf(column);
  const bothText = isText(storageOf(foreign)) && isText(storageOf(referenced));
  if (isText(storage)) {
    const implied = !bothText || (column !== referenced && isStrict(storageOf(referenced)));
    return implied ? [equalAs(storage, own, other)] : [];
  }
  const spelt = (pattern: string) => `${other}::text COLLATE "C" ~ '^${pattern}$'`;
  if (storage.equal.type === "uuid")
    return [`${own} = (CASE WHEN ${spelt("[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")} THEN ${other}::text END)::uuid`];
  if (storage.equal.type !== "int8") return [];
  const inRange = `CASE WHEN abs(${other}::text::numeric) <= 9223372036854775807 THEN ${other}::text END`;
  return [`${own} = (CASE WHEN ${spelt("-?[0-9]{1,19}")} THEN ${inRange} END)::int8`];
}

/** The condition that joins two rows, given a reference to each one's column. */
export function linkSql(link: Link, foreignSql: string, referencedSql: string): string {
  const { foreign, referenced } = link;
  const [a, b] = [storageOf(referenced), storageOf(foreign)];
  if (isPlain(link)) return `${a.equal.of(referencedSql)} ${a.operator} ${b.equal.of(foreignSql)}`;
  return [
    verdict(link, referencedSql, foreignSql),
    ...indexed(link, referenced, referencedSql, foreignSql),
    ...indexed(link, foreign, foreignSql, referencedSql),
  ].join(" AND ");
}

/** The condition that `column` equals a value of its own type, which with a `link` came from the link's other column. */
export function equalsSql(column: Column, reference: string, value: string, link?: Link): string {
  const storage = storageOf(column);
  if (!link || isPlain(link) || !isText(storage)) return `${storage.equal.of(reference)} ${storage.operator} ${value}`;
  return [verdict(link, reference, value), ...indexed(link, column, reference, value)].join(" AND ");
}
