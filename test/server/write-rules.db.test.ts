// A resource's `write` rules, on the test forum: category 2, with thread 3 and post 4, is private to user 1.
import { defineApp, mutation, resource, serve } from "replenish/server";
import { expect, test } from "vitest";
import { z } from "zod";
import { authenticate, resources } from "../support/app.ts";
import { newDatabase } from "../support/database.ts";
import { serveSeeded } from "../support/server.ts";

const writable = (name: string, write) => {
  const { entity, ...options } = resources[name].declaration;
  return resource(entity, { ...options, write });
};
const mine = (viewer) => ({ user_id: viewer?.id });
const inFirstCategory = () => ({ category_id: 1 });

const app = defineApp({
  authenticate,
  resources: {
    ...resources,
    posts: writable("posts", {
      insert: {
        fields: ["body", "thread_id"],
        set: mine,
        allow: (viewer) => ({ ...mine(viewer), thread: { category: { title: { ne: "Other" } } } }),
      },
      update: {
        fields: ["body", "score", "thread_id", "user_id"],
        allow: mine,
        validate: z.object({ body: z.string().trim().min(1), score: z.int().default(7) }).partial(),
      },
      delete: { allow: mine },
    }),
    threads: writable("threads", {
      insert: { fields: ["title", "slug", "category_id"], allow: inFirstCategory },
      update: { fields: ["slug", "category_id"], allow: inFirstCategory },
    }),
    tags: writable("tags", {
      insert: { fields: ["name", "label"], allow: true, anonymous: true },
      delete: { allow: true },
    }),
    memberships: writable("memberships", {
      insert: { fields: ["category_id"], set: mine, allow: () => ({ category: { title: "Invited" } }) },
      delete: { allow: mine },
    }),
  },
  mutations: { "tags.delete": mutation(z.any(), () => "the app's own") },
});

async function forum() {
  const world = await serveSeeded({}, app);
  const [one, two] = [await world.client(1), await world.client(2)];
  return { ...world, one, two };
}

const told = async (reply) => (await reply).response;
const reason = async (reply) => (await told(reply))?.reason ?? "ok";

test("P6: a client inserts, updates and deletes a row, each once, and watchers follow", async () => {
  const { one, two, sql } = await forum();
  await two.fetch({ posts: [5] });
  const insert = () => told(one.mutate("posts.insert", { body: "new", thread_id: 1 }, "same"));
  expect([await insert(), await insert()]).toEqual([{ key: 5 }, { key: 5 }]);
  expect(await told(one.mutate("posts.update", { key: 5, fields: { body: " trimmed ", thread_id: 2 } }))).toBe(null);
  await two.settle();
  expect(two.get("posts", 5)).toEqual({ id: 5, body: "trimmed", score: 0, thread_id: 2, user_id: 1 });
  expect(await told(one.mutate("posts.delete", { key: 5 }))).toBe(null);
  expect(await sql`SELECT id FROM posts WHERE id > 4`).toEqual([]);
});

test("the join reply lists what is writable, nothing else is, and the app's own mutation wins", async () => {
  const { socket, one, client } = await forum();
  const { resources: info } = (await (await socket()).join()).response;
  expect([info.posts.writes, info.threads.writes, info.users.writes]).toEqual([
    ["insert", "update", "delete"],
    ["insert", "update"],
    undefined,
  ]);
  expect(await told(one.mutate("threads.delete", { key: 1 }))).toEqual({
    reason: "forbidden",
    message: "threads has no `write.delete` rule",
  });
  expect(await reason(one.mutate("users.update", { key: 1, fields: { name: "x" } }))).toBe("forbidden");
  expect(await told(one.mutate("tags.delete", { key: "a" }))).toBe("the app's own");

  const guest = await client();
  expect(await reason(guest.mutate("threads.insert", { title: "t", category_id: 1 }))).toBe("unauthorized");
  expect(await told(guest.mutate("tags.insert", { name: "open" }))).toEqual({ key: "open" });
});

test("P5: a field that is not listed cannot be set, and wrong values come back by field", async () => {
  const { one, sql } = await forum();
  const before = await sql`SELECT * FROM posts`;
  const errors = async (name, input) => (await told(one.mutate(name, input))).errors;
  const refused = JSON.parse(
    '{"body": "b", "thread_id": 1, "user_id": 2, "thread": {"id": 1}, "__proto__": {"score": 9}}',
  );
  expect(Object.keys(await errors("posts.insert", refused))).toEqual(["user_id", "thread", "__proto__"]);
  expect(await errors("posts.update", { key: 1, fields: { id: 9 } })).toEqual({ id: ["cannot be set"] });
  expect(await errors("posts.insert", { body: 5, thread_id: { gt: 0 } })).toEqual({
    body: ["must be text"],
    thread_id: ["must be an integer"],
  });
  expect(await errors("posts.insert", { body: null, thread_id: 1 })).toEqual({ body: ["can't be blank"] });
  expect(await errors("posts.insert", { thread_id: 1 })).toEqual({ body: ["can't be blank"] });
  expect(Object.keys(await errors("posts.update", { key: 1, fields: { body: " " } }))).toEqual(["body"]);
  expect(await errors("posts.update", { key: 1, fields: { score: -5000 } })).toEqual({ score: ["is invalid"] });
  expect(await errors("tags.insert", { label: "no name" })).toEqual({ name: ["can't be blank"] });
  for (const input of [null, [], { key: 1 }, { key: { id: 1 }, fields: {} }])
    expect(await reason(one.mutate("posts.update", input))).toBe("bad_request");
  expect(await sql`SELECT * FROM posts`).toEqual(before);
});

test("P5: `allow` holds before and after, so a row cannot be taken, given away or moved", async () => {
  const { one, sql } = await forum();
  await sql`INSERT INTO threads (title, category_id) VALUES ('Elsewhere', 3)`;
  const before = [await sql`SELECT * FROM posts`, await sql`SELECT * FROM threads`];
  const replies = [
    one.mutate("posts.update", { key: 2, fields: { user_id: 1 } }),
    one.mutate("posts.update", { key: 1, fields: { user_id: 2 } }),
    one.mutate("posts.delete", { key: 2 }),
    one.mutate("posts.insert", { body: "b", thread_id: 4 }),
    one.mutate("threads.update", { key: 1, fields: { category_id: 3 } }),
  ];
  expect(await Promise.all(replies.map(reason))).toEqual(replies.map(() => "forbidden"));
  expect([await sql`SELECT * FROM posts`, await sql`SELECT * FROM threads`]).toEqual(before);
});

test("P5: a row that the viewer cannot read is answered exactly as one that does not exist", async () => {
  const { two, sql } = await forum();
  await sql`UPDATE posts SET user_id = 2 WHERE id = 4`;
  const probes: [string, (id: number) => unknown, number, string][] = [
    ["posts.update", (key) => ({ key, fields: { body: "b" } }), 4, "not_found"],
    ["posts.update", (key) => ({ key, fields: {} }), 4, "not_found"],
    ["posts.delete", (key) => ({ key }), 4, "not_found"],
    ["posts.insert", (thread_id) => ({ body: "b", thread_id }), 3, "invalid"],
    ["posts.insert", (thread_id) => ({ thread_id }), 3, "invalid"],
    ["posts.update", (thread_id) => ({ key: 2, fields: { thread_id } }), 3, "invalid"],
    ["posts.update", (thread_id) => ({ key: 2, fields: { thread_id, user_id: 99, score: -5000 } }), 3, "invalid"],
    ["threads.insert", (category_id) => ({ title: "t", slug: "first", category_id }), 2, "invalid"],
    ["memberships.insert", (category_id) => ({ category_id }), 2, "invalid"],
    ["memberships.delete", (id) => ({ key: [id, 1] }), 2, "not_found"],
  ];
  for (const [name, input, hidden, expected] of probes) {
    const answer = await told(two.mutate(name, input(hidden)));
    expect([name, answer.reason, answer]).toEqual([name, expected, await told(two.mutate(name, input(99)))]);
  }
});

test("P5: a unique value that is taken is told only to one who may make the write", async () => {
  const { two } = await forum();
  const insert = (category_id, slug) => told(two.mutate("threads.insert", { title: "t", slug, category_id }));
  const move = (category_id, slug) => told(two.mutate("threads.update", { key: 1, fields: { slug, category_id } }));
  for (const write of [insert, move]) {
    expect(await write(3, "secret")).toEqual(await write(3, "free"));
    expect((await write(1, "second")).errors).toEqual({ slug: ["has already been taken"] });
  }
});

test("P5: an insert never overwrites the row that has its key", async () => {
  const { one, sql } = await forum();
  await one.mutate("tags.insert", { name: "a", label: "first" });
  expect((await told(one.mutate("tags.insert", { name: "a", label: "second" }))).errors).toEqual({
    name: ["has already been taken"],
  });
  expect(await sql`SELECT label FROM tags`).toEqual([{ label: "first" }]);
});

test("a write may refer to a row that it makes readable, and a composite key is a list", async () => {
  const { two, sql } = await forum();
  await sql`UPDATE categories SET title = 'Invited' WHERE id = 2`;
  expect(await told(two.mutate("memberships.insert", { category_id: 2 }))).toEqual({ key: [2, 2] });
  expect(await told(two.mutate("memberships.delete", { key: [2, 2] }))).toBe(null);
  expect(await sql`SELECT user_id FROM memberships`).toEqual([{ user_id: 1 }]);
});

test("mistakes in `write` stop the start, and say where they are", async () => {
  const database = await newDatabase();
  const mistakes: [unknown, string][] = [
    [true, "write: it must be an object"],
    [{ create: {} }, 'write: it has no option "create"'],
    [{ insert: { fields: ["body"] } }, "write.insert: `allow` must be"],
    [{ insert: { allow: true } }, "write.insert: `fields` must list"],
    [{ insert: { fields: ["bdy"], allow: true } }, 'write.insert: Post has no column "bdy"'],
    [{ insert: { fields: ["thread"], allow: true } }, 'write.insert: "thread" is a relation'],
    [{ insert: { fields: ["id"], allow: true } }, 'write.insert.fields: "id" is generated'],
    [{ update: { fields: ["id"], allow: true } }, 'write.update: "id" is part of the key'],
    [{ update: { fields: [], allow: true, set: () => ({ usr: 1 }) } }, 'write.update.set: Post has no column "usr"'],
    [{ update: { fields: [], allow: true, validate: () => true } }, "write.update: `validate` must be"],
    [{ delete: { allow: () => ({ usr: 1 }) } }, "write.delete.allow"],
    [{ delete: { allow: async () => false } }, "write.delete.allow: it cannot be async"],
  ];
  for (const [write, message] of mistakes) {
    const wrong = defineApp({ resources: { ...resources, posts: writable("posts", write) } });
    await expect(serve(wrong, { database, port: 0, synchronize: true, signals: false })).rejects.toThrow(
      `resource "posts": ${message}`,
    );
  }
});
