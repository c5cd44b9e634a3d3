// What the server, the role, the app's pool or pg itself is set to must not change what clients get.
import { createRequire } from "node:module";
import pg from "pg";
import { defineApp, resource } from "replenish/server";
import { DataSource, EntitySchema } from "typeorm";
import { expect, onTestFinished, test } from "vitest";
import { app as forum } from "../support/app.ts";
import { connectSql, newDatabase } from "../support/database.ts";
import { startRelay } from "../support/delay-relay.ts";
import { inGerman } from "../support/german.ts";
import { noPgBouncer, startPgBouncer } from "../support/pgbouncer.ts";
import { attend } from "../support/presence.ts";
import { series, serveApp, serveSeeded } from "../support/server.ts";

/** The seeded forum's database, with no server running. */
async function stoppedForum() {
  const world = await serveSeeded();
  await world.server.close();
  return world;
}

test("P7: with lc_messages in German, a slow watch ends alone and others get their deltas", async () => {
  const { another, client, database, sql } = await stoppedForum();
  const relay = await startRelay(database, 0, inGerman);
  onTestFinished(() => relay.close());
  const { url } = await another({ database: relay.url, limits: { queryMs: 400 } });
  const [greedy, other] = [await client(1, url), await client(1, url)];
  await other.fetch({ users: [1] });
  const absent = { or: [{ score: 1 }, { thread: { posts: { some: { body: { contains: "absent" } } } } }] };
  const where = { or: [{ score: 1 }, { user: { or: [{ balance: 1 }, { posts: { some: absent } }] } }] };
  const watch = await greedy.watch({ resource: "posts", where });
  await sql.transaction(async () => {
    await sql(
      `INSERT INTO posts (body, thread_id, user_id) SELECT '${"filler ".repeat(280)}', 1, 1 FROM ${series(60_000)}`,
    );
    await sql`UPDATE users SET name = 'heard' WHERE id = 1`;
  });
  await expect.poll(() => [watch.result.error?.reason, other.get("users", 1).name]).toEqual(["too_large", "heard"]);
});

const columns = {
  id: { type: "integer", primary: true },
  at: { type: "timestamptz" },
  day: { type: "date" },
  span: { type: "interval" },
  bytes: { type: "bytea" },
  ratio: { type: "float8" },
  words: { type: "text", array: true },
  title: { type: "text" },
} as const;
const Things = new EntitySchema<any>({ name: "things", columns: columns as any });
const things = defineApp({ resources: { things: resource(Things, { fields: Object.keys(columns), read: true }) } });

const UNUSUAL = [
  "datestyle = 'SQL, DMY'",
  "intervalstyle = 'iso_8601'",
  "timezone = 'Pacific/Chatham'",
  "bytea_output = 'escape'",
  "extra_float_digits = -5",
  "client_encoding = 'LATIN1'",
  "standard_conforming_strings = off",
  "array_nulls = off",
  "quote_all_identifiers = on",
  "default_transaction_isolation = 'serializable'",
  "default_transaction_deferrable = on",
  "idle_session_timeout = 1500",
];

test.for(["directly", "through PgBouncer"])(
  "P1: the database's settings change no result, %s",
  async (way, { skip }) => {
    if (way !== "directly" && noPgBouncer) skip();
    const { server, another, client, database, sql } = await serveApp(things);
    await server.close();
    const insert = (id: number) =>
      sql`INSERT INTO things VALUES (${id}, '2030-02-01 10:00Z', '2030-02-01', '90 minutes', '\\x005c41', 0.1::float8 + 0.2, '{a,NULL}', 'żó\\łw')`;
    await insert(1);
    for (const setting of UNUSUAL) await sql(`ALTER DATABASE ${new URL(database).pathname.slice(1)} SET ${setting}`);
    const pooler = way === "directly" ? undefined : await startPgBouncer(database);
    onTestFinished(() => pooler?.close());
    const wire = await client(undefined, (await another({ database: pooler?.url ?? database })).url);

    const row = {
      at: "2030-02-01T10:00:00.000Z",
      day: "2030-02-01",
      span: "01:30:00",
      bytes: "AFxB",
      ratio: 0.1 + 0.2,
      words: ["a", null],
      title: "żó\\łw",
    };
    await wire.watch({ resource: "things", where: { day: row.day, span: row.span, title: { contains: "Ó\\Ł" } } });
    await insert(2);
    await expect.poll(() => wire.all("things")).toEqual([1, 2].map((id) => ({ id, ...row })));
  },
);

test("P1: pg's global type parsers, and a pool's own time limit, change no result", async () => {
  const { another, client, database, sql } = await stoppedForum();
  for (const type of [pg.types.builtins.TEXT, pg.types.builtins.BOOL, pg.types.builtins.NUMERIC]) {
    const before = pg.types.getTypeParser(type);
    pg.types.setTypeParser(type, (text) => (text === "Open" || text === "f" ? "spoiled" : before(text)));
    onTestFinished(() => pg.types.setTypeParser(type, before));
  }
  const { url } = await another({ database: `${database}?query_timeout=1000`, limits: { queryMs: 20_000 } });
  const wire = await client(1, url);
  let fetched;
  await sql.transaction(async () => {
    await sql`LOCK categories`;
    fetched = wire.fetch({ categories: [1] });
    await sql`SELECT pg_sleep(2.2)`;
  });
  await fetched;
  expect(wire.all("categories")).toEqual([{ id: 1, title: "Open", private: false }]);
});

test.for(["onConnect", "a connect listener", "options"])(
  "P1: every connection has the search_path from %s",
  async (way) => {
    const database = await newDatabase();
    const sql = await connectSql(database);
    for (const schema of ["public", "tenant"]) {
      await sql(`CREATE SCHEMA IF NOT EXISTS ${schema}`);
      await sql(`CREATE TABLE ${schema}.notes AS SELECT 1 AS id, '${schema}' AS owner`);
      await sql(`ALTER TABLE ${schema}.notes ADD PRIMARY KEY (id)`);
    }
    const Notes = new EntitySchema<any>({ name: "notes", columns: { id: columns.id, owner: { type: "text" } } });
    const setPath = (client) => client.query("SET search_path = tenant");
    const extra = { onConnect: { onConnect: setPath }, options: { options: "-c search_path=tenant" } }[way];
    const source = await new DataSource({ type: "postgres", url: database, entities: [Notes], extra }).initialize();
    onTestFinished(() => source.destroy());
    if (!extra) (source.driver as any).master.on("connect", setPath);

    const notes = defineApp({ resources: { notes: resource(Notes, { fields: ["id", "owner"], read: true }) } });
    const { server, client } = await serveApp(notes, { database }).then(async (world) => {
      await world.server.close();
      return { ...world, server: await world.another({ database: source }) };
    });
    const wire = await client(undefined, server.url);
    await wire.watch({ resource: "notes" });
    await sql`INSERT INTO tenant.notes VALUES (2, 'tenant')`;
    await expect.poll(() => wire.all("notes").map(({ owner }) => owner)).toEqual(["tenant", "tenant"]);
  },
);

test("it starts where pg-native is installed", async () => {
  const { another, client, database } = await stoppedForum();
  // A stand-in for pg-native, which has to be compiled. TypeORM picks it as it would the real one.
  const plain = createRequire(import.meta.url)("pg");
  class NativeClient {
    constructor() {
      throw new Error("pg-native was used");
    }
  }
  const driver = { ...plain, native: new plain.constructor(NativeClient) };
  const { url } = await another({ database: { type: "postgres", url: database, driver, nativeDriver: {} } });
  const wire = await client(1, url);
  await wire.fetch({ posts: [1] });
  expect(wire.get("posts", 1).body).toBe("a");
});

test("P2: when open connections go silent and new ones work, reads and presence recover", async () => {
  const { another, client, database, sql } = await serveSeeded();
  const relay = await startRelay(database);
  onTestFinished(() => relay.close());
  const { url } = await another({ database: relay.url });
  const [wire, elsewhere] = [await client(1, url), await client(2)];
  const here = await attend(wire, "threads:1");

  relay.silence();
  await attend(elsewhere, "threads:1");
  await sql`UPDATE posts SET body = 'heard' WHERE id = 1`;
  await expect.poll(() => wire.get("posts", 1).body, { timeout: 25_000 }).toBe("heard");
  await wire.fetch({ users: [3] });
  await expect.poll(() => Object.keys(here()), { timeout: 25_000 }).toEqual(["1", "2"]);
});

test("P5: apps with different names share neither presence nor ended connections", async () => {
  const named = (name: string) => defineApp({ ...forum.declaration, name } as any);
  const { server, another, client } = await serveSeeded({}, named("shop"));
  const [sameApp, otherApp] = [await another(), await another({}, named("blog"))];
  const [stranger, colleague] = [await client(3, otherApp.url), await client(2, sameApp.url)];
  const inBlog = await attend(stranger, "threads:1");
  await attend(colleague, "threads:1");
  const inShop = await attend(await client(1), "threads:1");
  await expect.poll(() => Object.keys(inShop())).toEqual(["1", "2"]);

  // Messages arrive in order, so once the second has taken effect the first has been everywhere.
  server.disconnect(3);
  server.disconnect(2);
  await expect.poll(() => colleague.socket.connected).toBe(false);
  await stranger.settle();
  expect(Object.keys(inBlog())).toEqual(["3"]);
});
