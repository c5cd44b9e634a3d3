// On SQLite all writes use one connection, and several share a transaction.
import { ReplenishError } from "replenish/server";
import { expect, test } from "vitest";
import { Posts, Tags } from "../support/entities.ts";
import { answer, serveMutations } from "./support/mutations.ts";

test("P6: a pragma that one mutation sets does not hold for the next", async () => {
  const { one, sql } = await serveMutations({
    pragma: ({ db, input }) => db.query(`PRAGMA ${input}`).then(() => "set"),
    orphan: ({ db }) =>
      db.insert(Posts, { body: "b", thread_id: 99 }).then(
        () => "stored",
        () => "refused at once",
      ),
    negative: ({ db }) => db.update(Posts, 1, { score: -5000 }),
    async deferred({ db, input }) {
      await db.query("PRAGMA defer_foreign_keys = ON");
      await db.insert(Posts, { body: "early", thread_id: input });
      await db.query("INSERT INTO threads (id, title, category_id) VALUES (50, 'late', 1)");
    },
  });
  const replies = await Promise.all([
    one.mutate("pragma", "defer_foreign_keys = ON"),
    one.mutate("orphan"),
    one.mutate("pragma", "ignore_check_constraints = ON"),
    one.mutate("negative"),
    one.mutate("pragma", "query_only = ON"),
    one.mutate("deferred", 51),
    one.mutate("deferred", 50),
  ]);
  expect(replies.map(answer)).toEqual(["set", "refused at once", "set", "invalid", "set", "invalid", null]);
  expect(await sql`PRAGMA foreign_key_check`).toEqual([]);
});

test("P6: as in the app's own transaction, a subscriber's `event.connection` is inside it", async () => {
  const { one, tags, appSource } = await serveMutations(
    {
      async post({ db, input }) {
        await db.save(Posts, { body: input, thread_id: 1 });
        if (input === "refused") throw new ReplenishError("forbidden", "no");
      },
    },
    {},
    {},
  );
  appSource.subscribers.push({
    listenTo: () => "Post",
    afterInsert: (event) => event.connection.getRepository(Tags).save({ name: event.entity.body }),
  } as any);
  await Promise.all(["refused", "a"].map((body) => one.mutate("post", body)));
  expect(await tags()).toEqual(["a"]);
});

test("P6: an error with which SQLite drops the whole transaction fails only its own mutation", async () => {
  const { one, tags } = await serveMutations({
    add: ({ db, input }) => db.query(`INSERT OR ROLLBACK INTO tags (name) VALUES ('${input}')`).then(() => input),
  });
  const replies = await Promise.all(["a", "a", "b"].map((name) => one.mutate("add", name)));
  expect([replies.map(answer), await tags()]).toEqual([
    ["a", "invalid", "b"],
    ["a", "b"],
  ]);
});

test("writes that wait share a commit", async () => {
  const { server, client } = await serveMutations({});
  const one = await client();
  await one.fetch({ posts: [1] });
  await Promise.all(
    Array.from({ length: 30 }, () => server.mutate("add_score", { id: 1, by: 1 }, { viewer: { id: 1 } })),
  );
  expect((await one.news()).length).toBeLessThan(30);
  expect(one.get("posts", 1).score).toBe(30);
});
