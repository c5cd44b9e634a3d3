// Sets the indexes that an app needs beside those that the database has.
import { quote, tableName } from "../database/dialect.ts";
import type { Finding } from "../database/findings.ts";
import type { Table } from "../database/schema/model.ts";
import type { SqlConnection } from "../database/sql-connection.ts";
import type { WantedIndex } from "./wanted-indexes.ts";

interface Index {
  /** In order, and null for an expression. */
  columns: (string | null)[];
  unique: boolean;
}

// A partial index counts only if it leaves out no more than NULLs, which no lookup asks for.
const POSTGRES_INDEXES = `
  SELECT (SELECT json_agg(attname ORDER BY place) FROM unnest((indkey::int2[])[0:indnkeyatts - 1]) WITH ORDINALITY k(number, place)
          LEFT JOIN pg_attribute ON attrelid = indrelid AND attnum = number), indisunique::int
  FROM pg_index JOIN pg_class i ON i.oid = indexrelid JOIN pg_am am ON am.oid = i.relam
  WHERE indrelid = to_regclass($1) AND indisvalid AND amname IN ('btree', 'hash')
    AND (indpred IS NULL OR pg_get_expr(indpred, indrelid) = format('(%s IS NOT NULL)', pg_get_indexdef(indexrelid, 1, true)))`;

// An INTEGER PRIMARY KEY is the rowid, and is in no list of indexes.
const SQLITE_INDEXES = `
  SELECT (SELECT json_group_array(lower(name)) FROM (SELECT name FROM pragma_index_info(l.name) ORDER BY seqno)) AS columns, l."unique"
  FROM pragma_index_list(?1) l LEFT JOIN sqlite_master m ON m.type = 'index' AND m.name = l.name
  WHERE NOT l.partial OR replace(m.sql, '"', '') LIKE '% WHERE ' || (SELECT name FROM pragma_index_info(l.name) WHERE seqno = 0) || ' IS NOT NULL'
  UNION ALL SELECT json_array(lower(name)), 1 FROM pragma_table_info(?1)
  WHERE pk AND NOT EXISTS (SELECT 1 FROM pragma_index_list(?1) WHERE origin = 'pk')`;

async function readIndexes(connection: SqlConnection, table: Table, postgres: boolean): Promise<Index[]> {
  const rows = await (postgres
    ? connection.query(POSTGRES_INDEXES, [tableName(table)])
    : connection.query(SQLITE_INDEXES, [table.sqlName]));
  return rows.map(([columns, unique]) => ({
    columns: JSON.parse(columns as string) as Index["columns"],
    unique: Number(unique) === 1,
  }));
}

function serves({ columns, unique }: Index, equal: readonly string[], sorted: string | undefined): boolean {
  const end = columns.findIndex((column) => column === null || !equal.includes(column));
  if (end === -1 && unique) return true;
  const narrows = end !== 0;
  return sorted === undefined ? narrows : columns[end] === sorted && (narrows || equal.length === 0);
}

const columnsOf = ({ equal, sorted }: WantedIndex): string[] =>
  [...equal, ...(sorted ? [sorted] : [])].map(({ sqlName }) => sqlName);

function toFinding(wanted: WantedIndex, users: ReadonlySet<string>, postgres: boolean): Finding {
  const { table } = wanted;
  const columns = columnsOf(wanted);
  // PostgreSQL picks a free name by itself.
  const name = postgres ? "" : `${quote(`${table.sqlName}_by_${columns.join("_")}`)} `;
  return {
    level: "warning",
    subject: `table "${table.sqlName}"`,
    problem: `it has no index on (${columns.join(", ")}) for ${new Intl.ListFormat("en").format(users)}`,
    remedy: `Run: CREATE INDEX ${name}ON ${tableName(table)} (${columns.map(quote).join(", ")})`,
  };
}

/** One finding for each index to add. The tables of `wanted` exist. */
export async function indexFindings(
  connection: SqlConnection,
  wanted: readonly WantedIndex[],
  postgres: boolean,
): Promise<Finding[]> {
  const fold = (name: string) => (postgres ? name : name.replace(/[A-Z]/g, (letter) => letter.toLowerCase()));
  const existing = new Map<Table, Index[]>();
  const missing: { wanted: WantedIndex; index: Index; users: Set<string> }[] = [];
  // The longest come first, as each also serves the lookups by its first columns.
  for (const each of wanted.toSorted((a, b) => columnsOf(b).length - columnsOf(a).length)) {
    const { table, equal, sorted, user } = each;
    if (!existing.has(table)) existing.set(table, await readIndexes(connection, table, postgres));
    const fits = (index: Index) =>
      serves(
        index,
        equal.map(({ sqlName }) => fold(sqlName)),
        sorted && fold(sorted.sqlName),
      );
    if (existing.get(table)!.some(fits)) continue;
    const advised = missing.find((other) => tableName(other.wanted.table) === tableName(table) && fits(other.index));
    if (advised) advised.users.add(user);
    else
      missing.push({
        wanted: each,
        index: { columns: columnsOf(each).map(fold), unique: false },
        users: new Set([user]),
      });
  }
  return missing.map((each) => toFinding(each.wanted, each.users, postgres));
}
