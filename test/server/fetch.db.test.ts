import { defineApp, resource } from "replenish/server";
import { expect, test } from "vitest";
import { resources } from "../support/app.ts";
import { Users } from "../support/entities.ts";
import { serveSeeded } from "../support/server.ts";

test("a join describes each resource's key and relations", async () => {
  const { socket } = await serveSeeded();
  const { response, viewer } = await (await socket("user:2")).join();
  expect(viewer).toBe(2);
  expect(response.protocol).toBe(1);
  expect(response.resources.memberships.key).toEqual(["category_id", "user_id"]);
  expect(response.resources.threads.relations).toEqual({
    category: { resource: "categories", many: false },
    posts: { resource: "posts", many: true },
    tags: { resource: "tags", many: true },
  });
});

test("a fetch gives a list for every resource, in the order asked, without repeats or hidden fields", async () => {
  const { client } = await serveSeeded();
  const reply = await (await client()).fetch({ threads: ["second", 1, "2", 99, "nope"], users: [2] });
  expect(reply.response).toEqual({
    users: [{ id: 2, name: "two", balance: 0, mentor_id: null }],
    threads: [
      { id: 2, title: "Second", slug: "second", rank: null, category_id: 1 },
      { id: 1, title: "First", slug: "first", rank: null, category_id: 1 },
    ],
    profiles: [],
    categories: [],
    memberships: [],
    posts: [],
    tags: [],
  });
  expect(reply.missing).toEqual({ threads: [99, "nope"] });
  expect(reply.keys).toEqual({
    threads: [
      ["second", 2],
      ["2", 2],
    ],
  });
});

test("a string is tried as a key first, then against findBy", async () => {
  const { client, sql } = await serveSeeded();
  await sql`UPDATE threads SET slug = CASE id WHEN 1 THEN '2' WHEN 2 THEN '77' END`;
  const { response } = await (await client()).fetch({ threads: ["77", "1"] });
  expect(response.threads.map((thread) => thread.id)).toEqual([2, 1]);
  expect((await (await client()).fetch({ threads: ["2"] })).response.threads[0].id).toBe(2);
});

test("finders that no row can have are missing, not errors", async () => {
  const { client } = await serveSeeded();
  const posts = ["x", 1.5, true, 1e300, "99999999999999999999", 2 ** 40, "a\0b"];
  const reply = await (await client()).fetch({ posts, tags: ["a\0b"], threads: ["a\0b"] });
  expect(reply.missing).toEqual({ posts, tags: ["a\0b"], threads: ["a\0b"] });
});

test("P1: text keys, also inherited names and quotes, and composite keys are ordinary", async () => {
  const { client, sql } = await serveSeeded();
  const names = ["constructor", "__proto__", 'it\'s, "é"', "7"];
  for (const name of names) await sql`INSERT INTO tags (name) VALUES (${name})`;
  const one = await client(1);
  await one.fetch({
    tags: names,
    memberships: [
      [2, 1],
      ["3", 1],
    ],
  });
  await sql`UPDATE tags SET label = name`;
  await sql`UPDATE memberships SET category_id = 3`;
  await one.settle();
  expect(one.all("tags")).toEqual(names.map((name) => ({ name, label: name })));
  expect(one.all("memberships")).toEqual([{ category_id: 3, user_id: 1 }]);
});

test("a patch has the key and what changed, and only holders hear of it", async () => {
  const { client, sql } = await serveSeeded();
  const [holder, other] = [await client(), await client()];
  await holder.fetch({ posts: [1, 2] });
  await other.fetch({ posts: [2] });
  await sql`UPDATE posts SET body = body, score = 5, user_id = NULL WHERE id = 1`;
  expect(await holder.news()).toEqual([{ patch: { posts: [{ id: 1, score: 5, user_id: null }] } }]);
  expect(await other.news()).toEqual([]);
});

test("P2: a commit arrives with no further request", async () => {
  const { client, sql } = await serveSeeded();
  const one = await client();
  await one.fetch({ posts: [1] });
  await sql`UPDATE posts SET body = 'pushed'`;
  await expect.poll(() => one.get("posts", 1).body).toBe("pushed");
});

test("P5: a change to a hidden column sends nothing", async () => {
  const { client, sql } = await serveSeeded();
  const one = await client();
  await one.fetch({ users: [1] });
  await sql`UPDATE users SET email = 'new@example.com' WHERE id = 1`;
  expect(await one.news()).toEqual([]);
  expect(JSON.stringify(await sql`SELECT * FROM _replenish_changes`)).not.toContain("example.com");
});

test("a key stays held while its row is absent, until it is released", async () => {
  const { client, sql, server } = await serveSeeded();
  const one = await client();
  await one.fetch({ users: [50] });
  await sql`INSERT INTO users (id, name) VALUES (50, 'late')`;
  expect(await one.news()).toEqual([{ put: { users: [{ id: 50, name: "late", balance: 0, mentor_id: null }] } }]);
  await sql`DELETE FROM users WHERE id = 50`;
  expect(await one.news()).toEqual([{ remove: { users: [50] } }]);
  await sql`INSERT INTO users (id, name) VALUES (50, 'again')`;
  await one.settle();
  expect(one.get("users", 50).name).toBe("again");

  await one.ok("release", { users: [50] });
  expect(one.all("users")).toEqual([]);
  await sql`UPDATE users SET name = 'unheard'`;
  await one.settle();
  expect(one.all("users")).toEqual([]);
  await expect.poll(() => server.stats().rowsHeld).toBe(0);
});

test("a computed field follows the columns that it is made from, and its failure costs only that field", async () => {
  const domain = (user) => user.email.split("@")[1];
  const app = defineApp({
    resources: { ...resources, people: resource(Users, { fields: ["id"], computed: { domain }, read: true }) },
  });
  const { client, sql } = await serveSeeded({}, app);
  const one = await client();
  const { response } = await one.fetch({ people: [1, 3] });
  expect(response.people).toEqual([
    { id: 1, domain: "example.com" },
    { id: 3, domain: null },
  ]);
  await sql`UPDATE users SET email = 'one@example.org' WHERE id = 1`;
  expect(await one.news()).toEqual([{ patch: { people: [{ id: 1, domain: "example.org" }] } }]);
});

test("one socket's events take effect in the order sent", async () => {
  const { socket } = await serveSeeded();
  const one = await socket("user:1");
  const [, , , , last] = await Promise.all([
    one.join(),
    one.fetch({ posts: [1, 2] }),
    one.ok("release", { posts: [1] }),
    one.mutate("edit_post", { id: 3, body: "edited" }),
    one.fetch({ posts: [3] }),
  ]);
  expect(last.response.posts[0].body).toBe("edited");
  expect(one.keys("posts")).toEqual([2, 3]);
});
