// Full-text search on SQLite: an FTS5 table, and a table that ties its rowids to the app's keys.
// The app's own rowids would not do: a table may have none, and VACUUM renumbers them.
import { at, quote, type SqlBuilder } from "../dialect.ts";
import type { WordsComparison } from "../read/condition.ts";
import type { SearchIndex } from "../search/search-index.ts";
import { storageOf } from "./values.ts";

/** The statements that make an index, by the name of what each makes, and those that fill it. */
export function searchObjects({ name, table, columns, language }: SearchIndex) {
  const keys = `${name}_keys`;
  const source = quote(table.sqlName);
  const keyNames = table.key.map((_, i) => `k${i}`).join(", ");
  const textNames = columns.map((_, i) => `c${i}`).join(", ");
  const ofRow = (row: string, list = table.key) => list.map((column) => at(row, column)).join(", ");
  // The plus takes away the column's affinity, with which the index on the keys could not be used.
  const sameKey = (row: string) => table.key.map((column, i) => `k${i} = +${at(row, column)}`).join(" AND ");
  const sameRow = table.key.map((column, i) => `${at("t", column)} = k.k${i}`).join(" AND ");
  const copyText = `INSERT INTO ${name} (rowid, ${textNames}) SELECT k.id, ${ofRow("t", columns)} FROM ${keys} k CROSS JOIN ${source} t ON ${sameRow}`;

  const forget = (row: string) =>
    `DELETE FROM ${name} WHERE rowid IN (SELECT id FROM ${keys} WHERE ${sameKey(row)}); DELETE FROM ${keys} WHERE ${sameKey(row)};`;
  // OR REPLACE fires no delete trigger, so a key's earlier entry is removed first. The text is read from the table,
  // since one of the app's own triggers may already have changed it.
  const note = `${forget("NEW")} INSERT INTO ${keys} (${keyNames}) VALUES (${ofRow("NEW")}); ${copyText} WHERE ${table.key.map((column, i) => `k.k${i} = +${at("NEW", column)}`).join(" AND ")};`;
  const changed = [...table.key, ...columns].map(
    (column) => `${at("OLD", column)} IS NOT ${at("NEW", column)} COLLATE BINARY`,
  );
  const keyColumns = table.key.map((column, i) => `k${i} COLLATE ${quote(storageOf(column).collation)}`);
  const tokenizer = `${language === "english" ? "porter " : ""}unicode61 remove_diacritics 2`;

  return {
    definitions: new Map([
      // It keeps a copy of the text. A table without one could be written to only by SQLite 3.43 and later.
      [name, `CREATE VIRTUAL TABLE ${name} USING fts5(${textNames}, tokenize = '${tokenizer}', columnsize = 0)`],
      [keys, `CREATE TABLE ${keys} (id INTEGER PRIMARY KEY, ${keyColumns.join(", ")})`],
      [`${name}_by_key`, `CREATE INDEX ${name}_by_key ON ${keys} (${keyNames})`],
      [`${name}_insert`, `CREATE TRIGGER ${name}_insert AFTER INSERT ON ${source} BEGIN ${note} END`],
      [
        `${name}_update`,
        `CREATE TRIGGER ${name}_update AFTER UPDATE ON ${source} WHEN ${changed.join(" OR ")} BEGIN ${forget("OLD")} ${note} END`,
      ],
      [`${name}_delete`, `CREATE TRIGGER ${name}_delete AFTER DELETE ON ${source} BEGIN ${forget("OLD")} END`],
    ]),
    filling: [`INSERT INTO ${keys} (${keyNames}) SELECT ${ofRow("t")} FROM ${source} t`, copyText],
  };
}

export function wordsSql({ index, value }: WordsComparison, alias: string, sql: SqlBuilder): string {
  const { name, table } = index;
  const [text, keys] = [sql.alias(), sql.alias()];
  // In double quotes, nothing is an operator.
  const phrases = value.split(" ").map((word) => `"${word.replaceAll('"', '""')}"`);
  const match = `${text}.${name} MATCH ${sql.bind(phrases.join(" "))}`;
  if (!sql.searched.has(alias)) {
    const sameKey = table.key.map((column, i) => `${keys}.k${i} = +${at(alias, column)}`).join(" AND ");
    return `EXISTS (SELECT 1 FROM ${name}_keys ${keys} CROSS JOIN ${name} ${text} WHERE ${sameKey} AND ${text}.rowid = ${keys}.id AND ${match})`;
  }
  const conditions = [sql.dialect.checkTime?.(`${keys}.id`), `${keys}.id = ${text}.rowid`, match].filter(Boolean);
  const found = `SELECT ${table.key.map((_, i) => `${keys}.k${i}`).join(", ")} FROM ${name} ${text} CROSS JOIN ${name}_keys ${keys} WHERE ${conditions.join(" AND ")}`;
  return `(${table.key.map((column) => at(alias, column)).join(", ")}) IN (${found})`;
}
