// A SQLite table's unique indexes, in a form that a trigger can search them by. SQLite tells an index's expressions
// and its condition only in the text of its CREATE INDEX.
import { literal, quote } from "../dialect.ts";
import type { SqlConnection } from "../sql-connection.ts";

const TOKEN =
  /--[^\n]*|\/\*.*?(?:\*\/|$)|[xX]?'(?:[^']|'')*'|"(?:[^"]|"")*"|`(?:[^`]|``)*`|\[[^\]]*\]|(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?(?![\w$])|[\w$\u0080-\uffff]+|->>?|[<>=!|]+|\S/gis;

export interface IndexColumn {
  name: string;
  affinity: "text" | "numeric" | "none";
  /** What OR REPLACE stores in place of NULL, where that is a constant. */
  insteadOfNull: string | undefined;
  /** For a generated column, the columns that its definition names. */
  sources: IndexColumn[];
}

export interface Expression {
  /** Names its columns without their table. */
  sql: string;
  columns: IndexColumn[];
  /** Whether it compares a column with a value of another type. A trigger's NEW would not convert that value. */
  converts: boolean;
}

export interface UniqueIndex {
  name: string;
  terms: { value: IndexColumn | Expression; collation: string }[];
  condition: Expression | undefined;
}

export interface UniqueIndexes {
  columns: IndexColumn[];
  /** The rowid is one of them. */
  indexes: UniqueIndex[];
  /** The columns that tell one row from another. */
  identity: string[];
  /** The names by which an UPDATE can set the rowid, besides a column's. */
  rowidNames: string[];
}

export const tokensOf = (sql: string): string[] =>
  Array.from(sql.matchAll(TOKEN), ([token]) => token).filter((token) => !/^(--|\/\*)/.test(token));

function unquote(token: string): string {
  const [mark = ""] = token;
  if (mark === "[") return token.slice(1, -1);
  return '"`'.includes(mark) ? token.slice(1, -1).replaceAll(mark + mark, mark) : token;
}

/** The items of the first list in brackets, and what follows it. */
function splitList(tokens: readonly string[]): { items: string[][]; rest: string[] } {
  const items: string[][] = [[]];
  let depth = 0;
  for (let i = tokens.indexOf("(") + 1; i < tokens.length; i++) {
    const token = tokens[i]!;
    if (token === ")" && depth === 0) return { items, rest: tokens.slice(i + 1) };
    if (token === "(") depth++;
    if (token === ")") depth--;
    if (token === "," && depth === 0) items.push([]);
    else items.at(-1)!.push(token);
  }
  return { items, rest: [] };
}

function affinityOf(type: string): IndexColumn["affinity"] {
  if (/INT/i.test(type)) return "numeric";
  if (/CHAR|CLOB|TEXT/i.test(type)) return "text";
  return /BLOB|^$/i.test(type) ? "none" : "numeric";
}

const named = (columns: readonly IndexColumn[], token: string) =>
  columns.find(({ name }) => name.toLowerCase() === unquote(token).toLowerCase());

/** Errs towards yes: it looks at what stands together between two of AND, OR, THEN and ELSE. */
function converts(tokens: readonly string[], columns: readonly IndexColumn[]): boolean {
  const clauses: string[][] = [[]];
  for (const token of tokens) {
    if (/^(AND|OR|THEN|ELSE)$/i.test(token)) clauses.push([]);
    else clauses.at(-1)!.push(token);
  }
  return clauses.some((clause) => {
    const has = (pattern: RegExp) => clause.some((token) => pattern.test(token));
    const affinities = new Set(clause.flatMap((token) => named(columns, token)?.affinity ?? []));
    const mixed =
      affinities.size > 1 ||
      (affinities.has("text") && has(/^(\.?\d|TRUE$|FALSE$)/i)) ||
      (affinities.has("numeric") && has(/^'\s*[-+.\d][-+.\de]*\s*'$/i));
    return mixed && has(/^([<>=!]+|IS|IN|BETWEEN|CASE|WHEN)$/i);
  });
}

function toExpression(given: readonly string[], columns: readonly IndexColumn[]): Expression {
  const tokens = given
    .filter((token, i) => token !== "." && given[i + 1] !== ".")
    // Older builds of SQLite take a name in double quotes for a text if no column has it. In a trigger, newer ones fail.
    .map((token, i, all) => {
      const isName =
        named(columns, token) ||
        all[i + 1] === "(" ||
        /^(COLLATE|AS)$/i.test(all[i - 1] ?? "") ||
        /^"(_?rowid_?|oid)"$/i.test(token);
      return token.startsWith('"') && !isName ? literal(unquote(token)) : token;
    });
  return {
    sql: tokens.join(" "),
    columns: [...new Set(tokens.flatMap((token) => named(columns, token) ?? []))],
    converts: converts(tokens, columns),
  };
}

async function readColumns(connection: SqlConnection, table: string) {
  const rows = (await connection.query(
    `SELECT name, type, iif("notnull", dflt_value, NULL), hidden, pk FROM pragma_table_xinfo(?1) ORDER BY cid`,
    [table],
  )) as [string, string, string | null, number, number][];
  const columns = rows.map(([name, type, fallback]): IndexColumn => {
    const isConstant = /^([-+]?[\d.]+|'([^']|'')*'|TRUE|FALSE)$/i.test(fallback ?? "");
    return { name, affinity: affinityOf(type), insteadOfNull: isConstant ? fallback! : undefined, sources: [] };
  });
  const [created] = await connection.query(
    "SELECT sql FROM sqlite_master WHERE type = 'table' AND name = ?1 COLLATE NOCASE",
    [table],
  );
  const { items, rest } = splitList(tokensOf(created![0] as string));
  for (const [i, [, , , generated]] of rows.entries()) {
    const definition = generated ? items[i]!.slice(items[i]!.findIndex((token) => /^AS$/i.test(token))) : [];
    columns[i]!.sources = toExpression(splitList(definition).items[0]!, columns).columns;
  }
  return {
    columns,
    key: columns.filter((_, i) => rows[i]![4] > 0),
    hasRowid: !rest.some((token) => /^WITHOUT$/i.test(token)),
  };
}

export async function readUniqueIndexes(connection: SqlConnection, table: string): Promise<UniqueIndexes> {
  const { columns, key, hasRowid } = await readColumns(connection, table);
  const list = (await connection.query(
    `SELECT l.name, l.origin, m.sql FROM pragma_index_list(?1) l LEFT JOIN sqlite_master m ON m.type = 'index' AND m.name = l.name
     WHERE l."unique" ORDER BY l.name`,
    [table],
  )) as [string, string, string | null][];

  const indexes: UniqueIndex[] = [];
  for (const [name, , sql] of list) {
    const { items, rest } = splitList(tokensOf(sql ?? ""));
    const parts = (await connection.query("SELECT cid, coll FROM pragma_index_xinfo(?1) WHERE key ORDER BY seqno", [
      name,
    ])) as [number, string][];
    const withoutOrder = (item: string[]) => (/^(ASC|DESC)$/i.test(item.at(-1)!) ? item.slice(0, -1) : item);
    indexes.push({
      name,
      terms: parts.map(([place, collation], i) => ({
        value: columns[place] ?? toExpression(withoutOrder(items[i]!), columns),
        collation,
      })),
      condition:
        rest.length > 1
          ? toExpression(
              rest.slice(1).filter((token) => token !== ";"),
              columns,
            )
          : undefined,
    });
  }

  const rowidNames = hasRowid ? ["rowid", "_rowid_", "oid"].filter((name) => !named(columns, name)) : [];
  // An INTEGER PRIMARY KEY is the rowid, and has no index of its own.
  const alias = key.length > 0 && !list.some(([, origin]) => origin === "pk") ? key[0] : undefined;
  const rowid = alias?.name ?? rowidNames[0];
  if (rowid !== undefined) {
    const value: IndexColumn = { name: rowid, affinity: "numeric", insteadOfNull: undefined, sources: [] };
    indexes.push({ name: "rowid", terms: [{ value, collation: "BINARY" }], condition: undefined });
  }
  const identity = rowid === undefined ? key.map(({ name }) => name) : [rowid];
  return { columns, indexes, identity: identity.map(quote), rowidNames };
}

/** Whether a trigger can tell which rows stand in a new row's way. If not, it logs a change to the whole table. */
export const isSearchable = ({ terms }: UniqueIndex): boolean =>
  terms.every(({ value }) => !("converts" in value && value.converts));
