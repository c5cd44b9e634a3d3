import { defineApp, resource } from "replenish/server";
import { EntitySchema } from "typeorm";
import { expect, test } from "vitest";
import { connectSql, newDatabase } from "../support/database.ts";
import { serveApp, serveSeeded } from "../support/server.ts";

test("P2: rows that OR REPLACE deletes, which fire no delete trigger, leave", async () => {
  const { client, sql } = await serveSeeded();
  const one = await client();
  await one.fetch({ users: [1, 2, 3] });
  const counted = await one.watch({ resource: "posts", where: { thread_id: 1 }, per_page: 1 });
  await sql`INSERT OR REPLACE INTO posts (id, body, thread_id) VALUES (2, 'moved', 2)`;
  await one.settle();
  expect(counted.result.total_count).toBe(1);
  await sql`INSERT OR REPLACE INTO users (id, name, email) VALUES (9, 'usurper', 'one@example.com')`;
  await sql`UPDATE OR REPLACE users SET email = 'two@example.com' WHERE id = 3`;
  await one.settle();
  expect(one.keys("users")).toEqual([3]);
});

test("a write waits for another process's lock without blocking the server", async () => {
  const { client, sql } = await serveSeeded();
  const [writer, reader] = [await client(1), await client()];
  await sql`BEGIN IMMEDIATE`;
  await sql`UPDATE posts SET score = 10 WHERE id = 1`;
  const waiting = writer.mutate("add_score", { id: 1, by: 5 });
  expect((await reader.fetch({ posts: [1] })).response.posts[0].score).toBe(0);
  await sql`COMMIT`;
  expect((await waiting).response).toEqual({ score: 15 });
});

test("a lock that outlasts the time limit gives unavailable", async () => {
  const { client, sql } = await serveSeeded({ limits: { mutationMs: 300 } });
  const writer = await client(1);
  await sql`BEGIN IMMEDIATE`;
  const { response } = await writer.mutate("add_score", { id: 1, by: 5 });
  expect(response).toEqual({ reason: "unavailable", message: "the database is locked by another writer" });
  await sql`ROLLBACK`;
});

test("P6: writes are synced to disk at each commit", async () => {
  const { server } = await serveSeeded();
  const pragma = (name) => server.transaction(({ db }) => db.query(`PRAGMA ${name}`));
  expect([await pragma("synchronous"), await pragma("journal_mode")]).toEqual([
    [{ synchronous: 2 }],
    [{ journal_mode: "wal" }],
  ]);
});

test("P6: an error that makes SQLite roll back everything harms no other write of the commit", async () => {
  const { server, sql } = await serveSeeded();
  await sql`CREATE TRIGGER veto BEFORE INSERT ON tags WHEN NEW.name = 'bad' BEGIN SELECT RAISE(ROLLBACK, 'no'); END`;
  const add = (db, name) => db.query("INSERT INTO tags (name) VALUES (?)", [name]);
  const outcomes = await Promise.allSettled([
    server.transaction(({ db }) => add(db, "before")),
    server.transaction(({ db }) => add(db, "bad").catch(() => add(db, "alone"))),
    server.transaction(({ db }) => add(db, "after")),
  ]);
  expect(outcomes.map(({ status }) => status)).toEqual(["fulfilled", "rejected", "fulfilled"]);
  expect(await sql`SELECT name FROM tags ORDER BY name`).toEqual([{ name: "after" }, { name: "before" }]);
});

test("times in any spelling are sent, compared and sorted by what they mean, and other values as they are stored", async () => {
  const database = await newDatabase();
  const sql = await connectSql(database);
  await sql`CREATE TABLE event (id integer PRIMARY KEY, at datetime, amount integer)`;
  await sql`INSERT INTO event VALUES (1, '2030-01-01 12:00:00', 'many'), (2, '2030-01-01T11:00:00Z', 1.5), (3, '2030-01-01T15:30+05:30', x'00ff'), (4, '01/02/2030', NULL)`;
  const Event = new EntitySchema<any>({
    name: "event",
    columns: { id: { type: "integer", primary: true }, at: { type: "datetime" }, amount: { type: "integer" } },
  });
  const app = defineApp({ resources: { events: resource(Event, { fields: ["id", "at", "amount"], read: true }) } });
  const one = await (await serveApp(app, { database, synchronize: false })).client();
  expect((await one.fetch({ events: [1, 2, 3, 4] })).response.events).toEqual([
    { id: 1, at: "2030-01-01T12:00:00.000Z", amount: "many" },
    { id: 2, at: "2030-01-01T11:00:00.000Z", amount: 1.5 },
    { id: 3, at: "2030-01-01T10:00:00.000Z", amount: "AP8=" },
    { id: 4, at: "01/02/2030", amount: null },
  ]);
  const list = await one.watch({ resource: "events", where: { at: { lte: "2030-01-01T12:00:00Z" } }, sort: ["at"] });
  expect(list.result.ids).toEqual([3, 2, 1]);
});
