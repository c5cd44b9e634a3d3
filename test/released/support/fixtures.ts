// Reads what write-fixtures.ts wrote.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { dialect, newDatabase } from "../../support/database.ts";
import { openSql } from "../../support/sql.ts";
import type { Release } from "../releases.ts";

function read({ version }: Release, file: string) {
  const path = join(import.meta.dirname, "../fixtures", version, file);
  if (existsSync(path)) return readFileSync(path);
  throw new Error(`Release ${version} has no ${file}: run \`npx tsx test/released/write-fixtures.ts ${version}\``);
}

/** What the release noted beside a database: results, tokens, and a client's saved state. */
export const notesOf = (release: Release, name: "app" | "forum") =>
  JSON.parse(read(release, `${name}.${dialect}.json`).toString());

/** A copy of a database that the release wrote. */
export async function restore(release: Release, name: "app" | "forum") {
  const database = await newDatabase();
  if (dialect === "sqlite") {
    writeFileSync(database, gunzipSync(read(release, `${name}.sqlite.gz`)));
  } else {
    const sql = await openSql(database);
    await sql(read(release, `${name}.postgres.sql`).toString()).finally(sql.close);
  }
  return database;
}
