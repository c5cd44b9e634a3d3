import { expect, onTestFinished, test } from "vitest";
import { openStore, range } from "../client/support/store.ts";
import { connectSql } from "../support/database.ts";
import { startPostgres } from "../support/postgres-server.ts";
import { serveSeeded } from "../support/server.ts";

test("P2, P6: while PostgreSQL is down clients get unavailable, and afterwards nothing is missed", async () => {
  const postgres = await startPostgres();
  onTestFinished(() => postgres.remove());
  const database = postgres.url.replace(/postgres$/, "app");
  await (await connectSql(postgres.url))`CREATE DATABASE app`;
  const { url, client } = await serveSeeded({ database });
  const [wire, store] = [await client(1), openStore(url, { token: "user:1" })];
  await wire.fetch({ posts: [1, 2] });
  const writes = range(60).map(() => store.mutate("add_score", { id: 1, by: 1 }));
  await writes[10];

  await postgres.stop();
  expect((await wire.refused("fetch", { posts: [3] })).reason).toBe("unavailable");
  expect((await wire.mutate("add_score", { id: 1, by: 100 })).response.reason).toBe("unavailable");
  expect((await fetch(`${url}/healthz`)).status).toBe(503);

  await postgres.start();
  await (await connectSql(database))`DELETE FROM posts WHERE id = 2`;
  expect((await Promise.all(writes)).map(({ score }) => score)).toEqual(range(60));
  await expect.poll(() => wire.all("posts")).toMatchObject([{ id: 1, score: 60 }]);
  expect((await fetch(`${url}/healthz`)).status).toBe(200);
});

test("P2, P6: connections that are ended again and again heal, the one to other servers too", async () => {
  const { url, client, sql } = await serveSeeded();
  const [wire, store] = [await client(1), openStore(url, { token: "user:1" })];
  await wire.fetch({ posts: [1], users: [1] });
  const others =
    "FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid() AND usename = current_user";
  const notifiers = async () => (await sql(`SELECT pid ${others} AND query LIKE 'SELECT pg_notify%'`)).length;
  await expect.poll(notifiers).toBe(1);

  const writes = range(50).map(() => store.mutate("add_score", { id: 1, by: 1 }));
  for (const round of range(4)) {
    await writes[round * 10];
    await sql(`SELECT pg_terminate_backend(pid, 5000) ${others}`);
    await sql`UPDATE users SET balance = balance + 1`;
  }
  expect((await Promise.all(writes)).map(({ score }) => score)).toEqual(range(50));
  await expect.poll(() => [wire.get("posts", 1).score, wire.get("users", 1).balance]).toEqual([50, 4]);
  await expect.poll(notifiers).toBe(1);
});
