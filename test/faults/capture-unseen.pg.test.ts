// What alters a SELECT on PostgreSQL without firing a row trigger on the table.
import { expect, test } from "vitest";
import { appOn, databaseWith, ITEMS, serveItems } from "./capture-support.ts";

const PARTITIONED = [
  `${ITEMS} PARTITION BY RANGE (id)`,
  "CREATE TABLE low PARTITION OF items FOR VALUES FROM (0) TO (10)",
  "CREATE TABLE high PARTITION OF items FOR VALUES FROM (10) TO (20)",
  "INSERT INTO items VALUES (1, 'a'), (11, 'b')",
];
const INHERITED = [ITEMS, "CREATE TABLE child (extra text) INHERITS (items)", "INSERT INTO child VALUES (1, 'a')"];
const PLAIN = [ITEMS, "INSERT INTO items VALUES (1, 'a'), (11, 'b')"];
const OTHER = "CREATE TABLE other (LIKE items INCLUDING ALL); INSERT INTO other VALUES (21, 'c')";
const typed = (type: string, value: string) => [
  "CREATE TYPE mood AS ENUM ('sad'); CREATE DOMAIN feeling AS mood; CREATE TYPE pair AS (mood mood)",
  `CREATE TABLE items (id integer PRIMARY KEY, name ${type}); INSERT INTO items VALUES (1, '${value}')`,
];
const RENAME_LABEL = "ALTER TYPE mood RENAME VALUE 'sad' TO 'glad'";

test.each([
  ["a dropped partition", PARTITIONED, "DROP TABLE low", ["b"]],
  ["a truncated partition", PARTITIONED, "TRUNCATE high", ["a"]],
  ["a detached partition", PARTITIONED, "ALTER TABLE items DETACH PARTITION low CONCURRENTLY", ["b"]],
  [
    "an attached partition",
    [...PARTITIONED, OTHER],
    "ALTER TABLE items ATTACH PARTITION other DEFAULT",
    ["a", "b", "c"],
  ],
  ["a write to a partition", PARTITIONED, "UPDATE low SET name = 'c'", ["c", "b"]],
  ["a row that moves between partitions", PARTITIONED, "UPDATE items SET id = 12 WHERE id = 1", ["b", "a"]],
  ["a write to an inheriting table", INHERITED, "UPDATE child SET name = 'b'", ["b"]],
  ["a write through an inherited table", INHERITED, "UPDATE items SET name = 'b'", ["b"]],
  ["a table that stops inheriting", INHERITED, "ALTER TABLE child NO INHERIT items", []],
  [
    "a write through a parent",
    [...PLAIN, "CREATE TABLE parent (name text); ALTER TABLE items INHERIT parent"],
    "UPDATE parent SET name = 'c'",
    ["c", "c"],
  ],
  ["a renamed enum label", typed("mood", "sad"), RENAME_LABEL, ["glad"]],
  ["a renamed label in a domain's array", typed("feeling[]", "{sad}"), RENAME_LABEL, [["glad"]]],
  ["a composite type's new attribute", typed("pair", "(sad)"), "ALTER TYPE pair ADD ATTRIBUTE more text", ["(sad,)"]],
  [
    "a table swapped in by renaming",
    [...PLAIN, OTHER],
    "ALTER TABLE items RENAME TO former; ALTER TABLE other RENAME TO items",
    ["c"],
  ],
  [
    "a generated column's new expression",
    typed("text GENERATED ALWAYS AS ('a') STORED", "").map((text) => text.replace(", '')", ")")),
    "ALTER TABLE items ALTER name SET EXPRESSION AS ('b')",
    ["b"],
  ],
  [
    "a MERGE",
    PLAIN,
    "MERGE INTO items USING (VALUES (1), (2)) given(id) ON items.id = given.id WHEN MATCHED THEN DELETE WHEN NOT MATCHED THEN INSERT VALUES (2, 'c')",
    ["c", "b"],
  ],
])("P1, P2: clients follow %s", async (_, setup, change, expected) => {
  const { sql, names, viewer } = await serveItems(await databaseWith(...setup));
  // After a change to a column's type, the server has its clients resume.
  const current = async () => (viewer.socket.connected || (await viewer.resume()), names());
  expect(names()).not.toEqual(expected);
  await sql(change);
  await expect.poll(current).toEqual(expected);
});

test("P2: a table and its partition may both be published", async () => {
  const { sql, names, viewer } = await serveItems(await databaseWith(...PARTITIONED), appOn("items", "low"));
  await viewer.fetch({ low: [1] });
  await sql`UPDATE items SET name = 'c'`;
  await viewer.settle();
  expect([names(), viewer.get("low", 1).name]).toEqual([["c", "c"], "c"]);
});

test("P5: row-level security that binds our role is warned of, and its policies are followed", async () => {
  const secured = "ALTER TABLE items ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY";
  const { sql, names, logged } = await serveItems(await databaseWith(...PLAIN, secured));
  expect([names(), logged()]).toEqual([[], expect.stringMatching(/"items".*row-level security.*BYPASSRLS/)]);
  await sql`CREATE POLICY some_rows ON items USING (id > 10)`;
  await expect.poll(names).toEqual(["b"]);
  await sql`ALTER POLICY some_rows ON items USING (id < 10)`;
  await expect.poll(names).toEqual(["a"]);
});

test("a grant that is taken from our role is reported", async () => {
  const { sql, logged } = await serveItems(await databaseWith(...PLAIN));
  await sql`REVOKE SELECT ON items FROM CURRENT_USER`;
  await expect.poll(logged, { timeout: 6000 }).toMatch(/"items".*GRANT SELECT/);
});

test("a view is refused by name, with the remedy", async () => {
  const database = await databaseWith("CREATE VIEW items AS SELECT 1 AS id, 'a' AS name");
  await expect(serveItems(database)).rejects.toThrow(/"items".*a view.*Publish the tables/);
});
