import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { check } from "../../server/check/check.ts";
import { app } from "../support/app.ts";
import { connectSql, dialect, newDatabase, temporaryFolder } from "../support/database.ts";
import { serveApp } from "../support/server.ts";
import { databaseOf, failure, replenish, schemaOf } from "./terminal.ts";

const SHOP = [
  "CREATE TABLE customers (id integer PRIMARY KEY, name text)",
  "CREATE TABLE orders (id integer PRIMARY KEY, customer_id integer REFERENCES customers (id), placed integer, seller integer)",
  "CREATE VIEW names AS SELECT name FROM customers",
];
const advisedIn = (text: string) => text.match(/CREATE INDEX .*/g) ?? [];

/** A module whose app has a rule and a topic on `orders`, and a resource for each of `more`. */
function appModule(...more: string[]) {
  const path = join(temporaryFolder(), "app.mjs");
  const source = (name: string) => JSON.stringify(join(import.meta.dirname, "../..", name));
  writeFileSync(
    path,
    `import { createRequire } from "node:module";
     const { EntitySchema } = createRequire(${source(process.env.TEST_DRIVER === "sqlite3" ? "test/legacy/package.json" : "package.json")})("typeorm");
     const resource = (name, others, read) => {
       const columns = { id: { type: "integer", primary: true }, ...Object.fromEntries(others.map((each) => [each, { type: "integer" }])) };
       return { declaration: { entity: new EntitySchema({ name, columns }), fields: Object.keys(columns), read } };
     };
     export const app = { declaration: {
       resources: {
         orders: resource("orders", ["customer_id", "placed", "seller"], (viewer) => ({ seller: viewer?.shop })),
         ${more.map((name) => `${name}: resource("${name}", [], true)`).join()}
       },
       topics: { "orders:*": (id) => ({ query: { resource: "orders", where: { customer_id: id }, sort: ["-placed"] } }) },
     } };`,
  );
  return path;
}

test("P8: check changes nothing, and passes a database that only lacks an index", async () => {
  const database = await databaseOf(...SHOP);
  const files = () => (dialect === "sqlite" ? [readdirSync(dirname(database)), readFileSync(database, "base64")] : []);
  const before = [await schemaOf(database), files()];
  const { code, out } = await replenish("check", "--database", database, "--port", "1");
  expect([await schemaOf(database), files()]).toEqual(before);
  expect(code).toBe(0);
  expect(out).toMatch(/^warning: table "orders": it has no index on \(customer_id\) for the relation customers.orders/);
  expect(out).toMatch(/note: table "names": it is a view/);
  expect(out).toMatch(/Replenish can run: 0 errors, 1 warning, .* Nothing was changed.\n$/);
});

test("check names the indexes that rules and topics lack, in SQL that mends it", async () => {
  const database = await databaseOf(...SHOP, "CREATE INDEX partial ON orders (seller) WHERE placed > 5");
  const advised = async () => advisedIn((await replenish("check", appModule(), "--database", database)).out);
  const statements = await advised();
  expect(statements.map((sql) => sql.split(" ON ")[1])).toEqual([
    '"orders" ("customer_id", "placed")',
    '"orders" ("seller")',
  ]);
  const sql = await connectSql(database);
  for (const statement of statements) await sql(statement);
  expect(await advised()).toEqual([]);
});

test("check follows junction tables and a rule's joins, beside a running server", async () => {
  const { database } = await serveApp(app);
  const findings = await check(app.declaration, { database });
  const lacking = findings
    .filter(({ level }) => level !== "note")
    .map(({ subject, problem }) => `${subject} ${/\(.*?\)/.exec(problem)?.[0]}`);
  expect(lacking.toSorted()).toEqual([
    'table "memberships" (user_id)',
    'table "posts" (user_id)',
    'table "users" (mentor_id)',
  ]);
});

test("check lists all that would stop the server, and fails", async () => {
  const database = await databaseOf(...SHOP);
  const { code, out } = await replenish("check", appModule("absent", "names"), "--database", database);
  expect([code, out.match(/^error: .*/gm)]).toEqual([
    1,
    [expect.stringMatching(/no table "absent"/), expect.stringMatching(/"names": it is a view/)],
  ]);
  expect(out).toContain("Replenish would not start: 2 errors");
});

test("check lets pass what --synchronize would create, and creates none of it", async () => {
  const database = await newDatabase();
  const { code, out } = await replenish("check", appModule(), "--database", database, "--synchronize");
  expect([code, out]).toEqual([0, expect.stringContaining("--synchronize will create it")]);
  expect(dialect === "sqlite" ? existsSync(database) : (await schemaOf(database)).flat().length > 0).toBe(false);
});

test("check of a database that cannot be opened gives one line", async () => {
  const absent = join(temporaryFolder(), "absent.sqlite");
  expect(await failure("check", "--database", absent)).toMatch(/no database file/);
});
