import { expect, test } from "vitest";
import { serveSeeded } from "../support/server.ts";

test("P1: a row leaves a filter and returns", async () => {
  const { client, sql } = await serveSeeded();
  const one = await client();
  const list = await one.watch({ resource: "threads", where: { category_id: 1 } });
  expect(list.result).toEqual({ ids: [1, 2], page: 1, per_page: 10, total_count: 2, max_page: 1 });
  await sql`UPDATE threads SET category_id = 3 WHERE id = 1`;
  expect(await one.news()).toEqual([
    {
      remove: { threads: [1] },
      results: { [list.id]: { ids: [2], page: 1, per_page: 10, total_count: 1, max_page: 1 } },
    },
  ]);
  await sql`UPDATE threads SET category_id = 1 WHERE id = 1`;
  await one.settle();
  expect(list.result.ids).toEqual([1, 2]);
  expect(one.keys("threads")).toEqual([1, 2]);
});

test("P1: a window refills, and later pages and counts follow rows outside them", async () => {
  const { client, sql } = await serveSeeded();
  await sql`INSERT INTO posts (body, thread_id) VALUES ('d', 1), ('e', 1), ('f', 1)`;
  const one = await client();
  const query = { resource: "posts", where: { thread_id: 1 } };
  const first = await one.watch({ ...query, limit: 3 });
  const last = await one.watch({ ...query, page: 3, per_page: 2 });
  expect([first.result.ids, last.result.ids]).toEqual([[1, 2, 5], [7]]);
  await sql`DELETE FROM posts WHERE id = 1`;
  await one.settle();
  expect(first.result.ids).toEqual([2, 5, 6]);
  expect(last.result).toEqual({ ids: [], page: 3, per_page: 2, total_count: 4, max_page: 2 });
  expect(one.keys("posts")).toEqual([2, 5, 6]);
});

test("P1: an included row follows, also when only a junction row changes", async () => {
  const { client, sql } = await serveSeeded();
  await sql`INSERT INTO tags (name) VALUES ('x'), ('y')`;
  const one = await client();
  const list = await one.watch({
    resource: "threads",
    where: { id: 1 },
    include: { tags: { sort: ["-name"] }, posts: { sort: ["-id"], limit: 1, include: { user: true } } },
  });
  expect(list.result.links).toEqual({ tags: [], posts: [[1, [2]]], "posts.user": [[2, [2]]] });
  await sql`UPDATE users SET name = 'renamed' WHERE id = 2`;
  expect(await one.news()).toEqual([{ patch: { users: [{ id: 2, name: "renamed" }] } }]);
  await sql`INSERT INTO thread_tags (thread_id, tag) VALUES (1, 'x'), (1, 'y')`;
  await sql`DELETE FROM posts WHERE id = 2`;
  await one.settle();
  expect(list.result.links).toEqual({ tags: [[1, ["y", "x"]]], posts: [[1, [1]]], "posts.user": [[1, [1]]] });
  expect([one.keys("tags"), one.keys("users")]).toEqual([["x", "y"], [1]]);
});

test("a row held twice is removed only when nothing holds it", async () => {
  const { client, server } = await serveSeeded();
  const one = await client();
  await one.fetch({ threads: [1] });
  const [a, b] = [await one.watch({ resource: "threads" }), await one.watch({ resource: "threads" })];
  expect(a.id).not.toBe(b.id);
  await one.ok("unwatch", { watch: a.id });
  expect(await one.news()).toEqual([]);
  await one.ok("unwatch", { watch: b.id });
  expect(await one.news()).toEqual([{ remove: { threads: [2] } }]);
  await expect.poll(() => server.stats()).toMatchObject({ watches: 0, liveQueries: 0, rowsHeld: 1 });
});

test("viewers with different rules share a query whose rule comes out the same", async () => {
  const { client, server, sql } = await serveSeeded();
  const clients = [await client(), await client(1), await client(2)];
  for (const each of clients) await each.topic("threads:1");
  expect(server.stats()).toMatchObject({ watches: 3, liveQueries: 1 });
  await sql`UPDATE threads SET category_id = 2 WHERE id = 1`;
  for (const each of clients) await each.settle();
  expect(clients.map((each) => each.keys("posts"))).toEqual([[], [1, 2], []]);
});

test("a topic is a query that the app names", async () => {
  const { client, sql } = await serveSeeded();
  const one = await client();
  const home = await one.topic("home");
  await sql`INSERT INTO threads (title, category_id) VALUES ('Third', 1)`;
  await one.settle();
  expect(home.result).toEqual({ ids: [1, 3], total_count: 2, links: { threads: [[1, [4, 2]]] } });
  expect(await one.refused("join", { topic: "home" })).toMatchObject({ reason: "bad_request" });
  expect(await one.refused("join", { topic: "nope:1" })).toMatchObject({ reason: "not_found" });
  expect(await one.refused("join", { topic: "threads:abc" })).toMatchObject({ reason: "not_found" });
  await one.ok("leave", { topic: "home" });
  expect([one.all("threads"), one.all("categories")]).toEqual([[], []]);
});

test("P1: a filter on a column that the log does not carry follows rows that nobody holds", async () => {
  const { client, sql } = await serveSeeded();
  await sql`UPDATE posts SET score = 5`;
  const one = await client();
  const counted = await one.watch({ resource: "posts", where: { score: 5 }, per_page: 1 });
  const named = await one.watch({ resource: "threads", where: { slug: "later" } });
  await sql`UPDATE posts SET score = 6 WHERE id = 3`;
  await sql`UPDATE threads SET slug = 'later' WHERE id = 2`;
  await one.settle();
  expect(counted.result).toMatchObject({ ids: [1], total_count: 2 });
  expect(named.result.ids).toEqual([2]);
});
