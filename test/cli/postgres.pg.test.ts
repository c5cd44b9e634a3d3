import { expect, test } from "vitest";
import { freePort } from "../support/ports.ts";
import { databaseOf, failure, replenish, served } from "./terminal.ts";

test("every type arrives, also those that TypeORM does not know", async () => {
  const cases: [declared: string, stored: string, wire: unknown][] = [
    ["mood", "'so, so'", "so, so"],
    ["mood[]", `'{fine,"so, so"}'`, ["fine", "so, so"]],
    ["price", "0.1", "0.10"],
    ["price[]", "'{1}'", ["1.00"]],
    ["pair", "(1, 'a b')", '(1,"a b")'],
    [
      "integer[]",
      "'{{1,2},{3,NULL}}'",
      [
        [1, 2],
        [3, null],
      ],
    ],
    ["bigint", "9007199254740993", "9007199254740993"],
    ["numeric(2, -2)", "1234", "1200"],
    ["real", "0.1", 0.1],
    ["char(3)", "'a'", "a  "],
    ['"char"', "'a'", "a"],
    ["name", "'a'", "a"],
    ["citext", "'Ab'", "Ab"],
    ["hstore", "'a=>1'", '"a"=>"1"'],
    ["bytea", "'\\x00ff'", "AP8="],
    ["boolean", "true", true],
    ["jsonb", `'{"a": 1}'`, { a: 1 }],
    ["timestamp(3)", "'2020-01-02 03:04:05'", "2020-01-02T03:04:05.000Z"],
    ["timestamptz", "'2020-01-02 03:04:05+02'", "2020-01-02T01:04:05.000Z"],
    ["timestamptz", "'infinity'", "infinity"],
    ["date", "'2020-01-02'", "2020-01-02"],
    ["time", "'03:04'", "03:04:00"],
    ["inet", "'10.0.0.0/8'", "10.0.0.0/8"],
    ["point", "'(1,2)'", "(1,2)"],
    ["int4range", "'[1,3)'", "[1,3)"],
    ["tsvector", "'a'", "'a'"],
    ["pg_lsn", "'0/1'", "0/1"],
  ];
  const insert = `INSERT INTO t VALUES (DEFAULT, ${cases.map(([, stored]) => stored).join()})`;
  const database = await databaseOf(
    "CREATE EXTENSION citext; CREATE EXTENSION hstore",
    "CREATE TYPE mood AS ENUM ('fine', 'so, so'); CREATE TYPE pair AS (a integer, b text); CREATE DOMAIN price AS numeric(6, 2)",
    `CREATE TABLE t (id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY, ${cases.map(([declared], i) => `c${i} ${declared}`).join()})`,
    insert,
  );
  const { rows, wire, sql } = await served(database, "--expose", "t");
  const expected = Object.fromEntries(cases.map(([, , value], i) => [`c${i}`, value]));
  expect(await rows("t")).toEqual([{ id: 1, ...expected }]);
  await sql(insert);
  await expect.poll(() => wire.get("t", 2)).toEqual({ id: 2, ...expected });
  expect(await rows("t", { where: { c0: "so, so", c2: 0.1, c4: '(1,"a b")' }, sort: ["c23"] })).toHaveLength(2);
  expect((await wire.refused("watch", { resource: "t", where: { c0: "bad" } })).message).toContain(
    "one of fine, so, so",
  );
});

test.each([
  ["uuid", "6f1e0c52-7c0b-4a55-9a3e-0a1b2c3d4e5f"],
  ["date", "2020-01-02"],
  ["timestamptz", "2020-01-02T03:04:05.000001Z"],
  ["numeric(4, 2)", "1.50"],
  ["char(3)", "a  "],
  ["inet", "10.0.0.1"],
  ["time", "03:04:00"],
])("P2: a row with a %s key is listed, fetched and followed", async (declared, k) => {
  const database = await databaseOf(
    `CREATE TABLE t (k ${declared} PRIMARY KEY, v int); INSERT INTO t VALUES ('${k}', 1)`,
  );
  const { rows, wire, sql } = await served(database, "--expose", "t");
  expect((await wire.fetch({ t: [k] })).response.t).toEqual([{ k, v: 1 }]);
  await sql`UPDATE t SET v = 2`;
  await expect.poll(() => wire.all("t")).toEqual([{ k, v: 2 }]);
  expect(await rows("t")).toEqual([{ k, v: 2 }]);
});

test("P2: other schemas and partitioned tables are served, and what cannot be is left out with its reason", async () => {
  const database = await databaseOf(`
    CREATE TABLE items (id int PRIMARY KEY);
    CREATE TABLE "Items" (id int PRIMARY KEY, item_id int REFERENCES items);
    CREATE SCHEMA "Old Shop";
    CREATE TABLE "Old Shop".items (id int PRIMARY KEY, item_id int REFERENCES public.items) PARTITION BY HASH (id);
    CREATE TABLE part PARTITION OF "Old Shop".items FOR VALUES WITH (MODULUS 1, REMAINDER 0);
    CREATE MATERIALIZED VIEW totals AS SELECT 1 AS n;
    CREATE TABLE base (id int PRIMARY KEY);
    CREATE TABLE heir () INHERITS (base);
    CREATE TABLE lists (id int[] PRIMARY KEY);
    CREATE TABLE closed (id int PRIMARY KEY);
    REVOKE SELECT ON closed FROM current_user;
    INSERT INTO items VALUES (1)`);
  const { out, wire, resources, sql } = await served(database, "--expose", "all");
  expect(Object.keys(resources)).toEqual(["Items", "items", "Old Shop.items"]);
  expect(resources.Items.relations).toEqual({ item: { resource: "items", many: false } });
  for (const line of [
    /part +it is a partition/,
    /totals +it is a view/,
    /base +other tables inherit/,
    /lists +.*array/,
    /closed +.*may not read/,
  ])
    expect(out).toMatch(line);
  await wire.watch({ resource: "Old Shop.items", include: { item: true } });
  await sql`INSERT INTO part VALUES (5, 1)`;
  await expect.poll(() => wire.all("items")).toEqual([{ id: 1 }]);
});

test("a URL's password is never printed", async () => {
  const url = new URL(await databaseOf("CREATE TABLE t (id int PRIMARY KEY)"));
  url.password ||= "hush";
  const { out, code } = await replenish("serve", "--database", url.href, "--expose", "all", "--port", "0");
  expect(code).toBe(0);
  expect(out).not.toContain(`:${url.password}@`);
  url.pathname = "/absent";
  expect(await failure("serve", "--database", url.href)).toBe(
    'cannot open the database: database "absent" does not exist',
  );
  url.port = String(await freePort());
  expect(await failure("serve", "--database", url.href)).toMatch(/^cannot open the database: .*ECONNREFUSED[^@]*$/);
});
