// Keeps an app's FTS5 tables and their triggers as they should be.
import { quote } from "../dialect.ts";
import type { Finding } from "../findings.ts";
import { searchSubject, type IndexerOptions, type SearchIndex, type SearchIndexer } from "../search/search-index.ts";
import type { SqlConnection } from "../sql-connection.ts";
import { fold } from "./definitions.ts";
import { searchObjects } from "./search.ts";

/** Triggers go first, since they name the tables. FTS5's own tables go with their virtual table. */
const OBJECTS = `SELECT name, type, sql FROM sqlite_master WHERE substr(name, 1, length(?1)) = ?1
  ORDER BY type <> 'trigger', sql NOT LIKE 'CREATE VIRTUAL%'`;

function languageFinding(index: SearchIndex): Finding {
  return {
    level: "warning",
    subject: searchSubject(index),
    problem: `SQLite has no stemmer for "${index.language}", so only whole words are found`,
    remedy: 'Use `language: "simple"`, which asks for just that, or PostgreSQL.',
  };
}

/** A migration may be halfway through replacing the table. A trigger that named a missing column would fail its writes. */
async function hasColumns(connection: SqlConnection, { table, columns }: SearchIndex): Promise<boolean> {
  const rows = await connection.query("SELECT name FROM pragma_table_xinfo(?1)", [table.sqlName]);
  const names = rows.map(([name]) => fold(String(name)));
  return [...table.key, ...columns].every(({ sqlName }) => names.includes(fold(sqlName)));
}

export function sqliteIndexer({ indexes, prefix, inspect, write }: IndexerOptions): SearchIndexer {
  /** The statements that would put things right. While a trigger was gone, writes were missed, so all is built anew. */
  async function repairs(connection: SqlConnection, dropOthers: boolean): Promise<string[]> {
    const objects = (await connection.query(OBJECTS, [prefix])) as [string, string, string][];
    const broken: SearchIndex[] = [];
    for (const index of indexes) {
      const isThere = ([wanted, sql]: [string, string]) =>
        objects.some((each) => each[0] === wanted && each[2] === sql);
      if (![...searchObjects(index).definitions].every(isThere) && (await hasColumns(connection, index)))
        broken.push(index);
    }
    const unwanted = objects.filter(([name]) => {
      const owner = indexes.find((index) => name.startsWith(index.name));
      return owner ? broken.includes(owner) : dropOthers;
    });
    return [
      ...unwanted.map(([name, type]) => `DROP ${type} IF EXISTS ${quote(name)}`),
      ...broken.map(searchObjects).flatMap(({ definitions, filling }) => [...definitions.values(), ...filling]),
    ];
  }

  async function repair(dropOthers: boolean): Promise<void> {
    if ((await inspect((connection) => repairs(connection, dropOthers))).length === 0) return;
    await write(async (connection) => {
      for (const statement of await repairs(connection, dropOthers)) await connection.query(statement);
    });
  }

  return {
    examine: async () =>
      indexes.filter(({ language }) => language !== "english" && language !== "simple").map(languageFinding),
    install: () => repair(true),
    verify: async () => (indexes.length > 0 ? repair(false) : undefined),
    close: async () => {},
  };
}
