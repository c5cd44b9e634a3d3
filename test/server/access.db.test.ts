import { defineApp, resource } from "replenish/server";
import { expect, test } from "vitest";
import { authenticate, resources } from "../support/app.ts";
import { Posts, Threads } from "../support/entities.ts";
import { serveSeeded } from "../support/server.ts";

const withPosts = (read, more = {}) =>
  defineApp({
    authenticate,
    resources: { ...resources, posts: resource(Posts, { fields: ["id", "body", "thread_id"], read }), ...more },
  });

test("P5: an unreadable row looks like an absent one, also while another client holds it", async () => {
  const { client } = await serveSeeded();
  const [member, outsider] = [await client(1), await client(2)];
  expect((await member.fetch({ posts: [4], threads: ["secret"] })).missing).toBeUndefined();
  await member.topic("threads:3");
  const reply = await outsider.fetch({ posts: [4, 8], threads: ["secret", "absent"] });
  expect([reply.missing, reply.keys, outsider.all("posts")]).toEqual([
    { posts: [4, 8], threads: ["secret", "absent"] },
    undefined,
    [],
  ]);
  expect(await outsider.refused("join", { topic: "threads:3" })).toEqual({
    reason: "not_found",
    message: 'there is no topic "threads:3"',
  });
  expect(await outsider.refused("join", { topic: "threads:8" })).toEqual({
    reason: "not_found",
    message: 'there is no topic "threads:8"',
  });
});

test("P5: rules apply to counts, includes, relation filters and sorts", async () => {
  const app = withPosts(true);
  const { client } = await serveSeeded({}, app);
  const look = async (user) => {
    const one = await client(user);
    const result = async (query) => (await one.watch(query)).result;
    return [
      (await result({ resource: "threads", per_page: 1 })).total_count,
      (await result({ resource: "posts", where: { id: 4 }, include: { thread: true } })).links.thread,
      (await result({ resource: "posts", where: { thread: { title: "Secret" } } })).ids,
      (await result({ resource: "posts", where: { not: { thread: {} } } })).ids,
      (await result({ resource: "posts", sort: ["-thread.title"] })).ids,
      one.keys("threads").includes(3),
    ];
  };
  expect(await look(1)).toEqual([3, [[4, [3]]], [4], [], [4, 3, 1, 2], true]);
  expect(await look(2)).toEqual([2, [], [], [4], [3, 1, 2, 4], false]);
});

test("P5: when only a category goes private its threads and posts leave, and return with a membership", async () => {
  const { client, sql } = await serveSeeded();
  const one = await client(2);
  await one.fetch({ posts: [1], threads: [2] });
  const list = await one.watch({ resource: "posts", where: { user_id: 2 }, include: { thread: true } });
  await sql`UPDATE categories SET private = TRUE WHERE id = 1`;
  expect(await one.news()).toHaveLength(1);
  expect([one.all("posts"), one.all("threads"), list.result.ids]).toEqual([[], [], []]);

  await sql`UPDATE posts SET body = 'unseen'`;
  expect(await one.news()).toEqual([]);
  await sql`INSERT INTO memberships (category_id, user_id) VALUES (1, 2)`;
  await one.settle();
  expect([one.keys("posts"), one.keys("threads"), one.get("posts", 1).body]).toEqual([[1, 2], [1, 2], "unseen"]);

  await sql.transaction(async () => {
    await sql`DELETE FROM memberships WHERE user_id = 2`;
    await sql`UPDATE posts SET body = 'too late'`;
  });
  expect(JSON.stringify((await one.news()).slice(1))).not.toContain("too late");
  expect(one.all("posts")).toEqual([]);
});

test("P5: a hidden field or relation cannot be probed, and looks like an unknown one", async () => {
  const { client } = await serveSeeded({}, withPosts(true));
  const one = await client(1);
  const refusal = async (query) => (await one.refused("watch", query)).message.replaceAll(/email|other/g, "X");
  for (const part of [
    (field) => ({ where: { [field]: "a" } }),
    (field) => ({ sort: [field] }),
    (field) => ({ where: { mentor: { [field]: "a" } } }),
  ]) {
    expect(await refusal({ resource: "users", ...part("email") })).toBe(
      await refusal({ resource: "users", ...part("other") }),
    );
  }
  expect((await one.watch({ resource: "users", search: "example" })).result.ids).toEqual([]);
  // `user_id` is not published here, so neither is the relation that it makes.
  expect(await refusal({ resource: "posts", include: { user: true } })).toMatch(/no such relation/);
  expect(await refusal({ resource: "users", where: { posts: { some: {} } } })).toMatch(/no such field or relation/);
});

test.each([
  ["a field", (viewer) => ({ user_id: viewer?.id }), [1, 3, 4]],
  ["a negated field", (viewer) => ({ not: { user_id: viewer?.id } }), [2]],
  ["ne", (viewer) => ({ user_id: { ne: viewer?.id } }), [2]],
  ["a negated relation", (viewer) => ({ not: { user: { id: viewer?.id } } }), [2, 5]],
  ["a negated list", (viewer) => ({ not: { user_id: { in: [viewer?.id, 3] } } }), [2]],
])("P5: a missing viewer's id in %s matches nothing", async (_, read, forUser) => {
  const { client, sql } = await serveSeeded({}, withPosts(read));
  await sql`INSERT INTO posts (body, thread_id) VALUES ('no owner', 1)`;
  const ids = async (user?) => (await (await client(user)).watch({ resource: "posts" })).result.ids;
  expect([await ids(), await ids(1)]).toEqual([[], forUser]);
});

test("P5: an async rule stops the start, and the error says what to do instead", async () => {
  await expect(
    serveSeeded(
      {},
      withPosts(async () => true),
    ),
  ).rejects.toThrow(/resource "posts": read: a rule cannot be async.*`authenticate`/);
});

test("P5: a rule that throws or gives nothing lets nothing through", async () => {
  const read = (viewer) => (viewer?.id === 2 ? undefined : viewer.id === 1);
  const { client } = await serveSeeded({}, withPosts(read));
  for (const user of [undefined, 2]) {
    expect(await (await client(user)).refused("fetch", { posts: [1] })).toEqual({
      reason: "internal",
      message: "the server failed; its log says why",
    });
  }
  expect((await (await client(3)).fetch({ posts: [1] })).missing).toEqual({ posts: [1] });
});

test("P5: a second resource shows some viewers more of a row, by a rule on a hidden column", async () => {
  const ranked = resource(Threads, { fields: ["id", "slug"], read: (viewer) => ({ rank: viewer?.id }) });
  const { client, sql } = await serveSeeded({}, withPosts(true, { ranked }));
  const one = await client(2);
  await one.fetch({ ranked: [1] });
  const list = await one.watch({ resource: "ranked" });
  await sql`UPDATE threads SET rank = 2`;
  await one.settle();
  expect([one.keys("ranked"), list.result.ids]).toEqual([
    [1, 2, 3],
    [1, 2, 3],
  ]);
  await sql`UPDATE threads SET rank = 1 WHERE id < 3`;
  await one.settle();
  expect(one.keys("ranked")).toEqual([3]);
});
