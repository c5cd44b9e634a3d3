import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { introspect } from "../../server/database/schema/introspect.ts";
import { temporaryFolder } from "../support/database.ts";
import { databaseOf, failure, replenish, served } from "./terminal.ts";

test("a path that is no database gives one line, and nothing is created or changed", async () => {
  const folder = temporaryFolder();
  const [absent, notes, empty] = ["new/typo.db", "notes.txt", "empty.db"].map((name) => join(folder, name));
  writeFileSync(notes!, "These are notes, and no database.\n".repeat(9));
  writeFileSync(empty!, "");
  for (const verb of [
    ["serve", "--expose", "all"],
    ["serve"],
    ["init", "--out", join(folder, "a.ts")],
    ["uninstall"],
  ]) {
    expect(await failure(...verb, "--database", absent!)).toBe(`there is no database file ${absent}`);
    expect(await failure(...verb, "--database", notes!)).toBe(`${notes} is not a SQLite database`);
    expect(await failure(...verb, "--database", folder)).toContain("is a folder");
    expect(await failure(...verb, "--database", "mysql://localhost/shop")).toContain("not supported");
  }
  expect(await failure("serve", "--expose", "all", "--database", empty!)).toBe("the database has no tables");
  expect(readdirSync(folder).sort()).toEqual(["empty.db", "notes.txt"]);
  expect(readFileSync(empty!)).toHaveLength(0);
});

test("listing, and an uninstall with nothing to remove, leave the file byte for byte", async () => {
  const database = await databaseOf("CREATE TABLE t (id INTEGER PRIMARY KEY)");
  const before = readFileSync(database);
  for (const verb of ["serve", "uninstall"]) expect((await replenish(verb, "--database", database)).code).toBe(0);
  expect(readFileSync(database)).toEqual(before);
  expect(readdirSync(dirname(database))).toHaveLength(1);
});

test("values that do not fit their column, and dates in any spelling, are never misread", async () => {
  const cases: [declared: string, stored: string, wire: unknown][] = [
    ["INTEGER", "'n/a'", "n/a"],
    ["INTEGER", "1.5", 1.5],
    ["UNSIGNED BIG INT", "9007199254740993", "9007199254740993"],
    ["VARCHAR(3)", "x'00ff'", "AP8="],
    ["BLOB", "x'00ff'", "AP8="],
    ["BLOB", "'text'", "text"],
    ["", "7", 7],
    ["", "'007'", "007"],
    ["GEOMETRY", "'POINT(1 2)'", "POINT(1 2)"],
    ["DOUBLE", "''", ""],
    ["BOOL", "1", true],
    ["BOOLEAN", "'yes'", "yes"],
    ["NUMERIC(10, 2)", "0.1", "0.10"],
    ["DECIMAL(10,2)", "0.125", "0.125"],
    ["JSON", `'{"a":[1]}'`, { a: [1] }],
    ["JSON", "'{oops'", "{oops"],
    ["JSONB", "x'00ff'", "AP8="],
    ["DATETIME", "'2020-01-02 03:04:05'", "2020-01-02T03:04:05.000Z"],
    ["TIMESTAMP WITH TIME ZONE", "'2020-01-02T03:04:05+02:00'", "2020-01-02T01:04:05.000Z"],
    ["DATETIME", "'2020-02-29 23:59:59.999'", "2020-02-29T23:59:59.999Z"],
    ["DATETIME", "'2021-02-29 03:04:05'", "2021-02-29 03:04:05"],
    ["DATETIME", "'2020-04-31 03:04:05'", "2020-04-31 03:04:05"],
    ["DATETIME", "'01/02/2020'", "01/02/2020"],
    ["DATETIME", "'0000-00-00 00:00:00'", "0000-00-00 00:00:00"],
    ["TIMESTAMP", "1577934245", 1577934245],
    ["DATE", "2458850.5", 2458850.5],
    ["DATE", "'2020-01-02'", "2020-01-02"],
    ["DATE", "'2 Jan 2020'", "2 Jan 2020"],
    ["TIME", "'03:04'", "03:04"],
  ];
  const columns = cases.map(([declared], i) => `c${i} ${declared}`).join();
  const insert = (id: number) => `INSERT INTO t VALUES (${id}, ${cases.map(([, stored]) => stored).join()})`;
  const database = await databaseOf(`CREATE TABLE t (id INTEGER PRIMARY KEY, ${columns})`, insert(1));
  const { rows, wire, sql } = await served(database, "--expose", "t");
  const expected = Object.fromEntries(cases.map(([, , value], i) => [`c${i}`, value]));
  expect(await rows("t")).toEqual([{ id: 1, ...expected }]);
  await sql(insert(2));
  await expect.poll(() => wire.get("t", 2)).toEqual({ id: 2, ...expected });
});

test.each<[string, string[], unknown[]]>([
  ["BLOB", ["x'00ff'"], ["AP8="]],
  ["UUID", ["x'00ff'"], ["AP8="]],
  ["UUID", ["'A-b'"], ["A-b"]],
  ["INT", ["1", "'two'"], [1, "two"]],
  ["BIGINT", ["9007199254740993"], ["9007199254740993"]],
  ["", ["1", "'b'"], [1, "b"]],
  ["REAL", ["0.1", "2"], [0.1, 2]],
  ["NUMERIC(5,1)", ["0.1", "2"], [0.1, 2]],
  [
    "DATETIME",
    ["1577934245", "'2020-01-02 03:04'", "'2020-01-02T03:04'"],
    [1577934245, "2020-01-02 03:04", "2020-01-02T03:04"],
  ],
  ["TEXT /* ( */ COLLATE NOCASE", ["'Abc'"], ["Abc"]],
])("P2: rows with a %s key are listed, fetched and followed", async (declared, stored, keys) => {
  const values = stored.map((value) => `(${value}, 1)`).join();
  const database = await databaseOf(
    `CREATE TABLE t (k ${declared} PRIMARY KEY, v INT)`,
    `INSERT INTO t VALUES ${values}`,
  );
  const { rows, wire, sql } = await served(database, "--expose", "t");
  expect((await wire.fetch({ t: keys })).response.t).toEqual(keys.map((k) => ({ k, v: 1 })));
  await sql`UPDATE t SET v = 2`;
  await expect.poll(() => wire.all("t")).toEqual(keys.map((k) => ({ k, v: 2 })));
  expect(await rows("t")).toEqual(keys.map((k) => ({ k, v: 2 })));
});

test("P2: a foreign key is followed through a collation, and one that leads nowhere is passed over", async () => {
  const database = await databaseOf(
    "CREATE TABLE Tags ([na,me] TEXT CHECK (1 IN (1, 2)) COLLATE NOCASE PRIMARY KEY, label TEXT) WITHOUT ROWID",
    "CREATE TABLE notes (id INTEGER PRIMARY KEY, tag TEXT COLLATE NOCASE REFERENCES TAGS ([NA,ME]))",
    "CREATE TABLE odd (id INTEGER PRIMARY KEY, a INT REFERENCES gone, b TEXT REFERENCES tags (label))",
    "CREATE VIRTUAL TABLE words USING fts5(text)",
    "CREATE VIEW broken AS SELECT * FROM gone",
    "INSERT INTO Tags VALUES ('sql', 'SQL')",
  );
  const { out, wire, resources, sql } = await served(database, "--expose", "all");
  expect(Object.keys(resources)).toEqual(["notes", "odd", "Tags"]);
  expect(resources.odd.relations).toEqual({});
  expect(out).toMatch(/words +it is a virtual table/);
  expect(out).toMatch(/words_content +it is the storage of a virtual table/);
  const tags = (await introspect(database)).find(({ name }) => name === "Tags")!;
  expect(tags.columns.map(({ collation }) => collation)).toEqual(["NOCASE", undefined]);
  await wire.watch({ resource: "Tags", include: { notes: true } });
  await sql`INSERT INTO notes VALUES (1, 'SQL')`;
  await expect.poll(() => wire.keys("notes")).toEqual([1]);
});

test("P5: a foreign key to a secret is hidden even where SQLite could not enforce it", async () => {
  const database = await databaseOf(
    "CREATE TABLE users (id INTEGER PRIMARY KEY, token TEXT)",
    "CREATE TABLE calls (id INTEGER PRIMARY KEY, caller TEXT REFERENCES users (token))",
  );
  expect((await served(database, "--expose", "calls")).resources.calls.fields).toEqual(["id"]);
});

test.each(["('a'), (x'01')", "(9007199254740993)"])(
  "a table whose keys %s could not be found again is left out",
  async (keys) => {
    const database = await databaseOf("CREATE TABLE t (k PRIMARY KEY)", `INSERT INTO t VALUES ${keys}`);
    expect(await failure("serve", "--database", database, "--expose", "t")).toContain("would be taken for text");
  },
);

test("a table that needs its app's own collation is left out, and the rest are served", async () => {
  const database = await databaseOf(
    "CREATE TABLE fine (id INTEGER PRIMARY KEY)",
    "CREATE TABLE contacts (id INTEGER PRIMARY KEY, name TEXT COLLATE NOCASE)",
  );
  writeFileSync(database, readFileSync(database, "latin1").replace("NOCASE", "LOCALE"), "latin1");
  const { out, resources } = await served(database, "--expose", "all");
  expect(Object.keys(resources)).toEqual(["fine"]);
  expect(out).toMatch(/contacts +it needs an extension of SQLite \(no such collation sequence: LOCALE/);
});

test("columns named by numbers keep their values", async () => {
  const database = await databaseOf(
    'CREATE TABLE t (id INTEGER PRIMARY KEY, "2021" TEXT, "2020" REAL)',
    "INSERT INTO t VALUES (1, 'a', 0.5)",
  );
  const { rows } = await served(database, "--expose", "t");
  expect(await rows("t")).toEqual([{ id: 1, 2021: "a", 2020: 0.5 }]);
});

test("control characters in a name do not reach the terminal", async () => {
  const { out } = await replenish("serve", "--database", await databaseOf('CREATE TABLE "a\u001b[2J\nb" (c)'));
  expect(out).toContain("a\\u001b[2J\\u000ab");
});
