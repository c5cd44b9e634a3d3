import { expect, onTestFinished } from "vitest";
import { run } from "../../server/cli/command.ts";
import { connectSql, newDatabase } from "../support/database.ts";
import { openSql } from "../support/sql.ts";
import { openWire } from "../support/wire.ts";

/** The command, in this process. A server that it starts is closed after the test. */
export async function replenish(...args: string[]) {
  const printed = { out: "", err: "" };
  const { code, server } = await run(args, {
    out: (text) => (printed.out += text),
    err: (text) => (printed.err += text),
  });
  onTestFinished(() => server?.close());
  return { ...printed, code, server };
}

/** The one line that a failing command prints. */
export async function failure(...args: string[]) {
  const { code, out, err } = await replenish(...args);
  expect({ code, out }).toEqual({ code: 1, out: "" });
  expect(err).toMatch(/^replenish: .+\n$/);
  return err.slice("replenish: ".length, -1);
}

/** A new database, with no connection left open. */
export async function databaseOf(...statements: string[]) {
  const database = await newDatabase();
  const sql = await openSql(database);
  for (const statement of statements) await sql(statement);
  await sql.close();
  return database;
}

export async function joined(url: string) {
  const wire = await openWire(url);
  onTestFinished(() => wire.finish());
  await wire.join();
  return wire;
}

/** Serves a database with the given flags, and joins it. */
export async function served(database: string, ...flags: string[]) {
  const { out, err, server } = await replenish("serve", "--database", database, "--port", "0", ...flags);
  expect(err).toBe("");
  const wire = await joined(server!.url);
  const rows = async (resource: string, query = {}) =>
    (await wire.watch({ resource, per_page: 1000, ...query })).result.ids.map((key) => wire.get(resource, key));
  return { out, server: server!, wire, rows, resources: wire.resources as any, sql: await connectSql(database) };
}

/** Every object in the schema, and for SQLite the journal mode. */
export async function schemaOf(database: string) {
  const sql = await openSql(database);
  const queries = !database.startsWith("postgres")
    ? ["SELECT type, name, sql FROM sqlite_master ORDER BY name", "PRAGMA journal_mode"]
    : [
        "SELECT relname, relkind FROM pg_class WHERE oid >= 16384 AND relkind <> 't' ORDER BY 1",
        ...["proname FROM pg_proc", "tgname FROM pg_trigger", "typname FROM pg_type", "extname FROM pg_extension"].map(
          (what) => `SELECT ${what} WHERE oid >= 16384 ORDER BY 1`,
        ),
      ];
  const found: unknown[] = [];
  for (const query of queries) found.push(await sql(query));
  await sql.close();
  return found;
}
