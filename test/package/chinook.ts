import { chmodSync, copyFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { dialect } from "../support/database.ts";
import { openSql } from "../support/sql.ts";
import { run } from "./install.ts";

const isPostgres = (database: string) => database.startsWith("postgres:");

async function query(database: string, text: string) {
  const sql = await openSql(database);
  return sql(text).finally(() => sql.close());
}

/** Runs a statement in `psql` or `sqlite3`, or where that is not installed, on a connection from this process. */
export async function shell(database: string, text: string) {
  const [command, ...args] = isPostgres(database)
    ? ["psql", "-X", database, "-c", text]
    : ["sqlite3", "-cmd", ".timeout 10000", database, text];
  await run(".", command!, ...args).catch((error) =>
    error.message.includes("ENOENT") ? query(database, text) : Promise.reject(error),
  );
}

/** Puts Chinook in a new file or an empty database. */
export async function chinook(data: string, database: string) {
  if (isPostgres(database)) {
    await query(database, readFileSync(join(data, "Chinook_PostgreSql.sql"), "utf8").split("\\c chinook;")[1]!);
  } else {
    copyFileSync(join(data, "Chinook_Sqlite.sqlite"), database);
    chmodSync(database, 0o644);
  }
  return database;
}

/** A table's rows as they should arrive, spelt by the database itself. */
export async function storedRows(database: string, table: string, key: string[]) {
  const columns = await query(
    database,
    isPostgres(database)
      ? `SELECT column_name AS name, data_type AS type FROM information_schema.columns WHERE table_name = '${table}'`
      : `SELECT name, type FROM pragma_table_info('${table}')`,
  );
  const list = columns.map(({ name, type }) => {
    if (type === "DATETIME") return `strftime('%Y-%m-%dT%H:%M:%fZ', ${name}) AS ${name}`;
    if (type === "NUMERIC(10,2)") return `printf('%.2f', ${name}) AS ${name}`;
    return type.startsWith("timestamp") ? `to_char(${name}, 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"') AS ${name}` : name;
  });
  return query(database, `SELECT ${list.join()} FROM ${table} ORDER BY ${key.join()}`);
}

/** Chinook's names are in snake case on PostgreSQL. */
export const spell = (text: string) =>
  dialect === "sqlite"
    ? text
    : text.replace(/\b[A-Z][a-z]\w*/g, (name) => name.replace(/\B[A-Z]/g, "_$&").toLowerCase());
