// What Replenish's triggers do on SQLite, to the app and for each kind of unique index.
import { expect, test } from "vitest";
import { connectSql } from "../support/database.ts";
import { series, serveSeeded } from "../support/server.ts";
import { databaseWith, ITEMS, serveItems } from "./capture-support.ts";

const items = (more: string, after = "") => `CREATE TABLE items (id integer PRIMARY KEY, name text, ${more}) ${after}`;
const unique = (index: string) => `CREATE UNIQUE INDEX only_one ON items ${index}`;
const FIRST = "INSERT INTO items (id, name) VALUES (1, 'a')";
const REPLACE = "INSERT OR REPLACE INTO items (id, name) VALUES (2, 'A')";
const HIDDEN_ROWID = "CREATE TABLE items (id int PRIMARY KEY, name text)";

test.each([
  ["an expression", [ITEMS, unique("(lower(name) DESC)")], [REPLACE]],
  ["a collated expression", [ITEMS, unique("(trim(name, ',') COLLATE NOCASE) -- why")], [REPLACE]],
  ["an expression on a column named end", [items("end int"), unique("(CASE WHEN end IS NULL THEN 1 END)")], [REPLACE]],
  [
    "an expression that converts a value",
    [items("flag text DEFAULT 1"), unique("(CASE WHEN flag = 1 THEN 1 END)")],
    [REPLACE],
  ],
  ["a collation", [ITEMS, unique("(name COLLATE NOCASE)")], [REPLACE]],
  [
    "a stricter collation than the column's",
    [items("tag text COLLATE NOCASE DEFAULT 'x'"), unique("(tag COLLATE BINARY)")],
    ["INSERT INTO items VALUES (2, 'A', 'X')", "UPDATE OR REPLACE items SET tag = 'x' WHERE id = 2"],
  ],
  [
    "a partial index that a row enters",
    [items("gone int"), unique("(name COLLATE NOCASE) WHERE items.gone IS NULL")],
    ["INSERT INTO items VALUES (2, 'A', 1)", "UPDATE OR REPLACE items SET gone = NULL WHERE id = 2"],
  ],
  [
    "a condition that converts a value",
    [items("live int DEFAULT 1"), unique("(name COLLATE NOCASE) WHERE live = '1'")],
    [REPLACE],
  ],
  [
    "a generated column",
    [items("a int DEFAULT 1, b int DEFAULT 1, total AS (a + b) UNIQUE")],
    ["INSERT INTO items VALUES (2, 'A', 1, 5)", "UPDATE OR REPLACE items SET b = 1 WHERE id = 2"],
  ],
  [
    "a default that replaces NULL",
    [items("slot int NOT NULL DEFAULT 7 UNIQUE")],
    ["INSERT OR REPLACE INTO items VALUES (2, 'A', NULL)"],
  ],
  [
    "the table's own conflict clause",
    [items("slot int DEFAULT 7 UNIQUE ON CONFLICT REPLACE")],
    ["INSERT INTO items (id, name) VALUES (2, 'A')"],
  ],
  [
    "a table without rowid",
    [items("slot int DEFAULT 7 UNIQUE", "WITHOUT ROWID")],
    ["INSERT INTO items VALUES (2, 'A', 8)", "UPDATE OR REPLACE items SET slot = 7 WHERE id = 2"],
  ],
  [
    "the hidden rowid, on insert",
    [HIDDEN_ROWID],
    ["INSERT OR REPLACE INTO items (rowid, id, name) VALUES (1, 2, 'A')"],
  ],
  ["the hidden rowid, on update", [HIDDEN_ROWID], [REPLACE, "UPDATE OR REPLACE items SET oid = 1 WHERE id = 2"]],
])("P2: a row that is replaced because of %s leaves", async (_, setup, writes) => {
  const { sql, viewer, names } = await serveItems(await databaseWith(...setup, FIRST));
  // With no watch to run again, only the log can tell this client.
  await viewer.fetch({ items: [1] });
  for (const write of writes) await sql(write);
  await viewer.settle();
  expect([names(), viewer.keys("items")]).toEqual([["A"], [2]]);
});

test.each([
  ["partial", "(name) WHERE gone IS NULL"],
  ["partial, by a text", "(name) WHERE state = 'live' AND ifnull(gone, 0) = 0"],
  ["on an expression", "(lower(name), ifnull(gone, id))"],
])("P8: a unique index that is %s is searched, and logs no other row", async (_, index) => {
  const old = `INSERT INTO items (id, name, gone) SELECT n + 10, 'same', n + 10 FROM ${series(50)}`;
  const { sql } = await serveItems(
    await databaseWith(items("gone int, state text DEFAULT 'live'"), unique(index), old),
  );
  await sql`INSERT INTO items (id, name) VALUES (1, 'same')`;
  await sql`INSERT INTO items (id, name, gone) VALUES (2, 'same', 99)`;
  expect(await sql`SELECT old FROM _replenish_changes WHERE old IS NOT NULL`).toEqual([]);
  const program = await sql`EXPLAIN INSERT INTO items (id, name) VALUES (3, 'other')`;
  expect(program.map((step) => step.opcode)).not.toContain("Rewind");
});

test.each(["IGNORE", "REPLACE", "FAIL", "ABORT", "ROLLBACK"])("P2: what OR %s keeps arrives", async (clause) => {
  const { sql, viewer, names } = await serveItems(await databaseWith(ITEMS, FIRST));
  await sql(`INSERT OR ${clause} INTO items VALUES (2, 'b'), (1, 'c'), (3, 'd')`).catch((error) =>
    expect(error.message).toMatch(/UNIQUE/),
  );
  await viewer.settle();
  expect(names()).toEqual((await sql`SELECT name FROM items ORDER BY id`).map((row) => row.name));
});

test("P8: changes(), last_insert_rowid(), RETURNING, renames and an untrusted schema work as without triggers", async () => {
  const index = unique("(lower(name)) WHERE gone IS NULL");
  const { sql, server } = await serveItems(await databaseWith(items("gone int, extra int"), index));
  await server.close();
  await sql`PRAGMA trusted_schema = OFF`;
  for (const step of ["DROP extra", "RENAME gone TO deleted", "RENAME name TO title", "RENAME TO things"])
    await sql(`ALTER TABLE items ${step}`);
  expect(await sql`INSERT INTO things (id, title) VALUES (70, 'a') RETURNING id`).toEqual([{ id: 70 }]);
  expect(await sql`SELECT changes() AS n, last_insert_rowid() AS id`).toEqual([{ n: 1, id: 70 }]);
});

test("P8: an index that spells a text in double quotes does not make writes fail", async () => {
  const database = await databaseWith(
    items("state text DEFAULT 'live'"),
    unique("(name COLLATE NOCASE) WHERE state = 'live'"),
    FIRST,
  );
  // Older builds of SQLite accept that spelling, and this one only reads it.
  const { default: Database } = await import("better-sqlite3");
  new Database(database)
    .unsafeMode(true)
    .exec(
      `PRAGMA writable_schema = ON; UPDATE sqlite_master SET sql = replace(sql, '''live''', '"live"') WHERE type = 'index'`,
    )
    .close();
  const { sql, names } = await serveItems(database);
  await sql(REPLACE);
  await expect.poll(names).toEqual(["A"]);
});

test("P2: after a schema tool drops our tables, a start lets writes go on", async () => {
  const { sql, database, restart, viewer, names } = await serveItems(await databaseWith(ITEMS));
  await restart(async () => {
    for (const name of ["changes", "meta", "mutations"]) await sql(`DROP TABLE _replenish_${name}`);
  });
  await viewer.resume();
  await (
    await connectSql(database)
  )(FIRST);
  await expect.poll(names).toEqual(["a"]);
});

test("an AFTER trigger that can keep ours from running is warned of", async () => {
  const trigger = "CREATE TRIGGER quiet AFTER INSERT ON items BEGIN SELECT RAISE(IGNORE); END";
  expect((await serveItems(await databaseWith(ITEMS, trigger))).logged()).toMatch(/trigger "quiet".*BEFORE/);
});

test("a virtual table is refused by name, with the remedy", async () => {
  const database = await databaseWith("CREATE VIRTUAL TABLE items USING fts5(id, name)");
  await expect(serveItems(database)).rejects.toThrow(/"items".*a virtual table.*Publish the tables/);
});

test("P2: a change to a row whose key has a NUL in it arrives", async () => {
  const { sql, client } = await serveSeeded();
  await sql`INSERT INTO tags (name) VALUES (${"a\0b"})`;
  const viewer = await client();
  const tags = await viewer.watch({ resource: "tags" });
  await sql`UPDATE tags SET label = 'changed'`;
  await viewer.settle();
  expect(viewer.get("tags", tags.result.ids[0]).label).toBe("changed");
});
