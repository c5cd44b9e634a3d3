// Has a release write its fixtures: npx tsx test/released/write-fixtures.ts VERSION
import { execFileSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { startPostgres } from "../support/postgres-server.ts";
import { openSql } from "../support/sql.ts";
import { releases, type Release } from "./releases.ts";
import { root } from "./support/build.ts";
import { writeApp } from "./write/app.ts";
import { writeForum } from "./write/forum.ts";

/** Fills a database, and gives the notes that are kept beside it. */
type Write = (database: string) => Promise<object>;

async function onSqlite(write: Write, prefix: string) {
  const database = `${prefix}.sqlite`;
  writeFileSync(`${database}.json`, JSON.stringify(await write(database), null, 2));
  if (existsSync(`${database}-wal`)) throw new Error(`${database} is still open, so the file is not all of it`);
  writeFileSync(`${database}.gz`, gzipSync(readFileSync(database), { level: 9 }));
  rmSync(database);
}

/** Plain SQL, without what only psql or only a PostgreSQL after 14 understands. */
function dump(database: string) {
  const flags = ["--inserts", "--no-owner", "--no-privileges"];
  return execFileSync("pg_dump", [...flags, database], { encoding: "utf8" })
    .replace(/^(\\(un)?restrict|SET transaction_timeout) .*\n/gm, "")
    .replace(/^CREATE UNLOGGED SEQUENCE/gm, "CREATE SEQUENCE");
}

async function onPostgres(write: Write, prefix: string, serverUrl: string) {
  const admin = await openSql(serverUrl);
  const name = `fixture_${randomUUID().replaceAll("-", "")}`;
  await admin(`CREATE DATABASE ${name}`);
  try {
    const database = Object.assign(new URL(serverUrl), { pathname: `/${name}` }).href;
    writeFileSync(`${prefix}.postgres.json`, JSON.stringify(await write(database), null, 2));
    writeFileSync(`${prefix}.postgres.sql`, dump(database));
  } finally {
    await admin(`DROP DATABASE ${name} WITH (FORCE)`).finally(admin.close);
  }
}

async function writeFixtures(release: Release) {
  const target = join(import.meta.dirname, "fixtures", release.version);
  if (existsSync(target)) throw new Error(`${target} exists already. A release's fixtures are written once.`);
  const postgres = process.env.TEST_DATABASE_URL ? undefined : await startPostgres();
  const folder = mkdtempSync(join(tmpdir(), "replenish-fixtures-"));
  try {
    for (const [name, history] of Object.entries({ app: writeApp, forum: writeForum })) {
      const write: Write = (database) => history(release, database);
      await onSqlite(write, join(folder, name));
      await onPostgres(write, join(folder, name), process.env.TEST_DATABASE_URL ?? postgres!.url);
    }
    mkdirSync(target, { recursive: true });
    cpSync(folder, target, { recursive: true });
    execFileSync(join(root, "node_modules/.bin/oxfmt"), [target], { cwd: root });
    console.log(`Wrote ${target}`);
  } finally {
    rmSync(folder, { recursive: true });
    await postgres?.remove();
  }
}

try {
  const release = releases.find(({ version }) => version === process.argv[2]);
  if (!release)
    throw new Error(`Name a version from releases.ts: ${releases.map(({ version }) => version).join(", ")}`);
  await writeFixtures(release);
} catch (error) {
  console.error((error as Error).message);
  process.exit(1);
}
