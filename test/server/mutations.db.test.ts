import { defineApp, mutation } from "replenish/server";
import { expect, test } from "vitest";
import { z } from "zod";
import { authenticate, mutations, resources } from "../support/app.ts";
import { Categories, Posts, Tags, Threads, Users } from "../support/entities.ts";
import { serveSeeded } from "../support/server.ts";

/** The test forum with one more mutation, `custom`. */
async function withMutation(run, options = {}, schema: any = z.any(), kind?) {
  const app = defineApp({ resources, authenticate, mutations: { ...mutations, custom: mutation(schema, run, kind) } });
  const world = await serveSeeded(options, app);
  const tags = async () => (await world.sql`SELECT name FROM tags ORDER BY name`).map(({ name }) => name);
  return { ...world, one: await world.client(1), tags };
}

test("the writer gets the delta, marked settled, before the reply", async () => {
  const { client } = await serveSeeded();
  const [writer, other] = [await client(1), await client(2)];
  for (const each of [writer, other]) await each.fetch({ posts: [5] });
  const reply = await writer.mutate("create_post", { thread_id: 1, body: "new", score: 99 }, "m1");
  const put = { posts: [{ id: 5, body: "new", score: 0, thread_id: 1, user_id: 1 }] };
  expect(writer.deltas).toEqual([{ cursor: expect.any(String), put, settled: ["m1"] }]);
  expect(reply).toEqual({ status: "ok", response: { id: 5 } });
  expect(await other.news()).toEqual([{ put }]);
});

test("a mutation needs a viewer unless it says otherwise, and must exist", async () => {
  const { client } = await withMutation(({ viewer }) => ({ who: viewer ?? "nobody" }), {}, z.any(), {
    anonymous: true,
  });
  const guest = await client();
  expect((await guest.mutate("add_score", { id: 1, by: 1 })).response.reason).toBe("unauthorized");
  expect((await guest.mutate("custom")).response).toEqual({ who: "nobody" });
  expect((await guest.mutate("constructor")).response).toEqual({
    reason: "bad_request",
    message: 'unknown mutation "constructor"',
  });
});

test("P6: a retry gives the first result and does nothing, also after a restart, per viewer", async () => {
  const { client, restart } = await serveSeeded();
  const add = async (user) => (await (await client(user)).mutate("add_score", { id: 1, by: 5 }, "same")).response;
  expect(await Promise.all([add(1), add(1)])).toEqual([{ score: 5 }, { score: 5 }]);
  await restart();
  expect([await add(1), await add(2)]).toEqual([{ score: 5 }, { score: 10 }]);
});

test("P6: repeats and new writes that share a commit each get their own answer, and a refusal is kept", async () => {
  const one = await (await serveSeeded()).client(1);
  const add = async (id: string, post = 1) => {
    const { response } = await one.mutate("add_score", { id: post, by: 1 }, id);
    return response.score ?? response.reason;
  };
  await add("old");
  expect(await Promise.all([add("a"), add("old"), add("lost", 99), add("b"), add("a"), add("c")])).toEqual([
    2,
    1,
    "not_found",
    3,
    2,
    4,
  ]);
  expect([await add("b"), await add("c"), await add("lost")]).toEqual([3, 4, "not_found"]);
});

test("P6: a refused mutation stays refused, so that its retry cannot overtake later writes", async () => {
  const { client, sql } = await serveSeeded();
  const one = await client(1);
  const first = await one.mutate("edit_post", { id: 2, body: "mine" }, "same");
  await sql`UPDATE posts SET user_id = 1`;
  expect(await one.mutate("edit_post", { id: 2, body: "mine" }, "same")).toEqual(first);
  expect([first.response.reason, await one.news()]).toEqual(["forbidden", []]);
});

test("P6: one client's mutations apply in order, also under a schema that waits", async () => {
  const schema = z
    .object({ n: z.int() })
    .refine(async ({ n }) => (n % 3 ? true : new Promise((resolve) => setImmediate(resolve, true))));
  const { one, sql } = await withMutation(
    ({ db, input }) => db.insert(Posts, { body: "n", score: input.n, thread_id: 1 }).then(() => {}),
    {},
    schema,
  );
  const order = Array.from({ length: 300 }, (_, n) => n);
  await Promise.all(order.map((n) => one.mutate("custom", { n })));
  expect((await sql`SELECT score FROM posts WHERE body = 'n' ORDER BY id`).map(({ score }) => score)).toEqual(order);
});

test("P6: of 50 mutations at once of which every second throws, exactly the other 25 are stored", async () => {
  const { client, tags } = await withMutation(async ({ db, input }) => {
    await db.save(Tags, { name: `t${input + 10}` });
    await new Promise((resolve) => setImmediate(resolve));
    if (input % 2) throw new Error("SELECT a secret");
  });
  const clients = await Promise.all(Array.from({ length: 50 }, () => client(1)));
  const replies = await Promise.all(clients.map((each, i) => each.mutate("custom", i)));
  expect(await tags()).toEqual(Array.from({ length: 25 }, (_, i) => `t${2 * i + 10}`));
  expect(replies.slice(0, 2).map(({ response }) => response)).toEqual([
    null,
    { reason: "internal", message: "the server failed; its log says why" },
  ]);
});

test("a mutation that hangs is rolled back, harms no other, and cannot write later", async () => {
  let wake!: () => void;
  let late;
  const run = async ({ db }) => {
    await db.insert(Tags, { name: "hung" });
    await new Promise<void>((resolve) => (wake = resolve));
    await db.insert(Tags, { name: "late" }).catch((error) => (late = error.message));
  };
  const { one, tags, server } = await withMutation(run, { limits: { mutationMs: 700 } });
  const replies = await Promise.all([
    one.mutate("add_score", { id: 1, by: 1 }),
    one.mutate("custom"),
    one.mutate("add_score", { id: 1, by: 1 }),
  ]);
  expect(replies.map(({ response }) => response)).toEqual([
    { score: 1 },
    { reason: "internal", message: "the write took over 700 ms and was rolled back" },
    { score: 2 },
  ]);
  await server.transaction(async ({ db }) => {
    wake();
    await db.insert(Tags, { name: "next" });
  });
  await expect.poll(() => late).toMatch(/transaction is over/);
  expect(await tags()).toEqual(["next"]);
});

test("input errors and constraint violations come back by field", async () => {
  const attempts = {
    unique: (db) => db.update(Users, 2, { email: "one@example.com" }),
    key: (db) => db.insert(Tags, [{ name: "x" }, { name: "x" }]),
    parent: (db) => db.save(Posts, { body: "b", thread_id: 1, user_id: 99 }),
    moved: (db) => db.update(Threads, 1, { category_id: 99 }),
    children: (db) => db.delete(Categories, 1),
    blank: (db) => db.insert(Posts, { thread_id: 1 }),
    check: (db) => db.update(Posts, 1, { score: -5000 }),
  };
  const { one, sql } = await withMutation(({ db, input }) => attempts[input](db));
  const replies = await Promise.all(Object.keys(attempts).map((name) => one.mutate("custom", name)));
  expect(replies.map(({ response }) => [response.reason, response.errors])).toEqual([
    ["invalid", { email: ["has already been taken"] }],
    ["invalid", { name: ["has already been taken"] }],
    ["invalid", { user_id: ["does not exist"] }],
    ["invalid", { category_id: ["does not exist"] }],
    ["invalid", { id: ["is still in use"] }],
    ["invalid", { body: ["can't be blank"] }],
    ["invalid", { score: ["is invalid"] }],
  ]);
  const { response } = await one.mutate("create_post", { body: "" });
  expect([response.reason, Object.keys(response.errors)]).toEqual(["invalid", ["thread_id", "body"]]);
  expect(await sql`SELECT count(*) AS n FROM posts`).toEqual([{ n: 4 }]);
});

test("a deferred constraint fails only the write that broke it", async () => {
  const { one, sql } = await withMutation(({ db, input }) =>
    db.query(`INSERT INTO notes VALUES (${input})`).then(() => "stored"),
  );
  await sql`CREATE TABLE notes (post_id integer REFERENCES posts (id) DEFERRABLE INITIALLY DEFERRED)`;
  const replies = await Promise.all([1, 99, 2].map((id) => one.mutate("custom", id)));
  expect(replies.map(({ response }) => response.reason ?? response)).toEqual(["stored", "invalid", "stored"]);
  expect(await sql`SELECT post_id FROM notes ORDER BY post_id`).toEqual([{ post_id: 1 }, { post_id: 2 }]);
});

test("work put off runs after the commit, once, and never after a rollback", async () => {
  const seen: string[][] = [];
  const world = await withMutation(async ({ db, input, afterCommit }) => {
    await db.insert(Tags, { name: input });
    afterCommit(() => Promise.reject(new Error("harms nothing")));
    afterCommit(async () => seen.push(await world.tags()));
    if (input === "bad") throw new Error();
  });
  await world.one.mutate("custom", "bad");
  await world.one.mutate("custom", "good", "same");
  await world.one.mutate("custom", "good", "same");
  await world.server.close();
  expect(seen).toEqual([["good"]]);
});

test("the app's own code writes through the same queue, and may nest a transaction", async () => {
  const { server, tags } = await withMutation(() => ({ at: new Date(0), big: 2n ** 60n, bytes: Buffer.from("hi") }));
  const value = await server.transaction(async ({ db }) => {
    await db.insert(Tags, { name: "outer" });
    await db
      .transaction((inner) => inner.insert(Tags, { name: "inner" }).then(() => Promise.reject(new Error())))
      .catch(() => {});
    return 7;
  });
  expect([value, await tags()]).toEqual([7, ["outer"]]);
  expect(await server.mutate("custom", null, { viewer: { id: 1 } })).toEqual({
    at: "1970-01-01T00:00:00.000Z",
    big: "1152921504606846976",
    bytes: "aGk=",
  });
  await expect(server.mutate("edit_post", { id: 2, body: "x" }, { viewer: { id: 1 } })).rejects.toMatchObject({
    reason: "forbidden",
  });
});

test("P6: servers that share a database lose no update, and apply a retry that reaches both once", async () => {
  const { client, another, sql } = await serveSeeded();
  const pair = [await client(1), await client(1, (await another()).url)];
  const ids = Array.from({ length: 20 }, (_, i) => `m${i}`);
  const replies = await Promise.all(
    pair.map((each, i) =>
      Promise.all(
        [...ids, ...ids.map((id) => `${id}-${i}`)].map((id) => each.mutate("add_score", { id: 1, by: 1 }, id)),
      ),
    ),
  );
  expect(replies[0]!.slice(0, 20)).toEqual(replies[1]!.slice(0, 20));
  expect(await sql`SELECT score FROM posts WHERE id = 1`).toEqual([{ score: 60 }]);
});
