import { defineApp } from "replenish/server";
import { expect, test } from "vitest";
import { connectSql } from "../support/database.ts";
import { entity, published, serveExisting } from "../support/existing.ts";

const Posts = entity("posts", { id: Number, body: String });
const searching = (language: string) => ({
  resources: { posts: published(Posts, { search: { fullText: ["body"], language } }) },
});
const POSTS = ["CREATE TABLE posts (id integer PRIMARY KEY, body text)", "INSERT INTO posts VALUES (1, 'Häuser')"];
const INDEXES = "SELECT indisvalid AS valid FROM pg_index WHERE indexrelid::regclass::text LIKE '%replenish_search%'";

test("P8: a build that waits for an open transaction blocks no writer and no start, and is mended if cut short", async () => {
  const world = await serveExisting(POSTS, { resources: { posts: published(Posts) } });
  const app = defineApp(searching("german"));
  const open = await connectSql(world.database);
  await open`BEGIN`;
  await open`INSERT INTO posts VALUES (2, 'spät')`;
  await world.restart(undefined, app);
  await world.sql`INSERT INTO posts VALUES (3, 'Haus')`;
  expect((await (await world.client()).watch({ resource: "posts", search: "haus" })).result.ids).toEqual([1, 3]);
  await world.restart(async () => {
    expect(await world.sql(INDEXES)).toEqual([{ valid: false }]);
    await open`COMMIT`;
  }, app);
  await expect.poll(() => world.sql(INDEXES)).toEqual([{ valid: true }]);
});

test("P1: each partition gets an index, also a later one, and rows at the same place in two are told apart", async () => {
  const { ids, sql } = await serveExisting(
    [
      "CREATE TABLE posts (id integer PRIMARY KEY, body text) PARTITION BY LIST (id)",
      "CREATE TABLE one PARTITION OF posts FOR VALUES IN (1); CREATE TABLE two PARTITION OF posts FOR VALUES IN (2)",
      "INSERT INTO posts VALUES (1, 'cats'), (2, 'dogs')",
    ],
    searching("english"),
  );
  expect(await ids("posts", { search: "dog" })).toEqual([2]);
  await sql`CREATE TABLE three PARTITION OF posts FOR VALUES IN (3)`;
  await expect.poll(() => sql(INDEXES)).toEqual([1, 2, 3].map(() => ({ valid: true })));
});

test("a language that PostgreSQL lacks is refused at start, with those that it has", async () => {
  await expect(serveExisting(POSTS, searching("klingon"))).rejects.toThrow(/no language "klingon".*english/);
});
