// Mutations are answered truly, in order and once, and connections take turns.
import { setTimeout as sleep } from "node:timers/promises";
import { defineApp, mutation, ReplenishError } from "replenish/server";
import { expect, test } from "vitest";
import { z } from "zod";
import { authenticate, resources } from "../support/app.ts";
import { Posts, Tags } from "../support/entities.ts";
import { answer, appWith, serveMutations, signal } from "./support/mutations.ts";

const addTag = ({ db, input }) => db.insert(Tags, { name: input }).then(() => input);

test("P6: a retry gets its stored result after the mutation is renamed, changes its input, or needs a viewer", async () => {
  const serving = (mutations) => defineApp({ resources, authenticate, mutations });
  const { client, restart, tags } = await serveMutations({});
  const open = mutation(z.string(), addTag, { anonymous: true });
  await restart(undefined, serving({ renamed: open, stricter: open, closed: open }));
  const send = async () => {
    const guest = await client();
    return (await Promise.all(["renamed", "stricter", "closed"].map((name) => guest.mutate(name, name, name)))).map(
      answer,
    );
  };
  expect(await send()).toEqual(["renamed", "stricter", "closed"]);

  const stricter = mutation(z.number(), addTag, { anonymous: true });
  await restart(undefined, serving({ stricter, closed: mutation(z.string(), addTag) }));
  expect(await send()).toEqual(["renamed", "stricter", "closed"]);
  expect(answer(await (await client()).mutate("renamed", "new"))).toBe("bad_request");
  expect(await tags()).toHaveLength(3);
});

test("P6: a retry does not run the function again, even while the first is under way", async () => {
  let runs = 0;
  const [started, go] = [signal(), signal()];
  const { one, client } = await serveMutations({ count: async () => (runs++, started.send(), await go.sent, runs) });
  const other = await client(1);
  const first = one.mutate("count", null, "same");
  await started.sent;
  const second = other.mutate("count", null, "same");
  await one.socket
    .timeout(50)
    .emitWithAck("nothing", {})
    .catch(() => {});
  go.send();
  expect([await first, await second, await one.mutate("count", null, "same")].map(answer)).toEqual([1, 1, 1]);
});

test("P6: apps with different names keep their ids apart, and honour those stored before they had a name", async () => {
  const { one, another, client } = await serveMutations({});
  const add = async (wire, id) => answer(await wire.mutate("add_score", { id: 1, by: 1 }, id)).score;
  expect(await add(one, "unnamed")).toBe(1);
  const shop = await client(1, (await another({}, appWith({}, "shop"))).url);
  const blog = await client(1, (await another({}, appWith({}, "blog"))).url);
  expect([await add(shop, "x"), await add(blog, "x"), await add(shop, "x"), await add(blog, "x")]).toEqual([
    2, 3, 2, 3,
  ]);
  expect(await add(shop, "unnamed")).toBe(1);

  await add(blog, "only the blog's");
  const { response } = await shop.ok("resume", { pending: ["x", "only the blog's", "unnamed"] });
  expect(response.settled).toEqual(["x", "unnamed"]);
});

test("P7: a connection that queues 1,900 mutations takes turns with another", async () => {
  let done = 0;
  let enough = false;
  const { one, client } = await serveMutations({
    async busy() {
      // This refuses the rest of the queue too, which ends the test quickly.
      if (enough) throw new ReplenishError("unavailable", "enough");
      await sleep(5);
      done++;
    },
    count: () => done,
  });
  const other = await client(2);
  const queued = Promise.all(Array.from({ length: 1900 }, () => one.mutate("busy")));
  await expect.poll(() => done).toBeGreaterThan(20);
  const before = done;
  const overtaken = answer(await other.mutate("count")) - before;
  enough = true;
  expect(overtaken).toBeLessThan(200);
  expect((await queued).filter(({ status }) => status === "ok")).toHaveLength(done);
});

test("P6: writes queued behind one that is `unavailable` are refused with it, so that its retry keeps its place", async () => {
  const go = signal();
  const { one, tags } = await serveMutations({
    addTag,
    later: () => go.sent.then(() => Promise.reject(new ReplenishError("unavailable", "not now"))),
  });
  const replies = Promise.all([one.mutate("later"), one.mutate("addTag", "second")]);
  await one.socket
    .timeout(100)
    .emitWithAck("nothing", {})
    .catch(() => {});
  go.send();
  expect((await replies).map(answer)).toEqual(["unavailable", "unavailable"]);
  expect(await tags()).toEqual([]);
});

test("P6: a refusal that only the commit finds is stored like any other", async () => {
  const { one, sql } = await serveMutations({ note: ({ db }) => db.query("INSERT INTO notes VALUES (5)") });
  await sql`CREATE TABLE notes (post_id integer REFERENCES posts (id) DEFERRABLE INITIALLY DEFERRED)`;
  expect(answer(await one.mutate("note", null, "same"))).toBe("invalid");
  await one.mutate("create_post", { thread_id: 1, body: "the fifth" });
  expect(answer(await one.mutate("note", null, "same"))).toBe("invalid");
});

test("P6: many clients that read and then write the same rows lose nothing, and all get through", async () => {
  const { client, sql } = await serveMutations({
    async append({ db }) {
      const [{ next }] = await db.query("SELECT max(id) + 1 AS next FROM posts");
      await db.query(`INSERT INTO posts (id, body, thread_id) VALUES (${next}, 'next', 1)`);
    },
  });
  const clients = await Promise.all(Array.from({ length: 16 }, () => client(1)));
  const replies = await Promise.all(
    clients.flatMap((each) =>
      [1, 2, 3, 4].flatMap(() => [each.mutate("add_score", { id: 1, by: 1 }), each.mutate("append")]),
    ),
  );
  expect(replies.filter(({ status }) => status !== "ok")).toEqual([]);
  expect(await sql`SELECT max(score) AS score, count(*) AS n FROM posts`).toEqual([{ score: 64, n: 68 }]);
});

test("P5: a temporary table is gone when the next mutation starts", async () => {
  const { one } = await serveMutations(
    {
      async scratch({ db, input }) {
        await db.query("CREATE TEMP TABLE scratch (n integer)");
        await db.query(`INSERT INTO scratch VALUES (${input})`);
        return db.query("SELECT n FROM scratch");
      },
    },
    { pool: { writes: 1 } },
  );
  const replies = await Promise.all([1, 2, 3].map((n) => one.mutate("scratch", n)));
  expect(replies.map(answer)).toEqual([[{ n: 1 }], [{ n: 2 }], [{ n: 3 }]]);
});

test("P6: the app's own calls as one viewer apply in the order made", async () => {
  const { server, sql } = await serveMutations({
    numbered: ({ db, input }) => db.insert(Posts, { body: "n", score: input, thread_id: 1 }),
  });
  const order = Array.from({ length: 40 }, (_, n) => n);
  await Promise.all(order.map((n) => server.mutate("numbered", n, { viewer: { id: 1 } })));
  expect((await sql`SELECT score FROM posts WHERE body = 'n' ORDER BY id`).map(({ score }) => score)).toEqual(order);
});
