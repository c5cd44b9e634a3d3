import { expect, test } from "vitest";
import { bodies, forum, reach, record } from "./support/store.ts";

test("a watch gives ordered, nested rows, and what did not change keeps its identity", async () => {
  const { open, sql } = await forum();
  const query = {
    sort: ["-id"],
    per_page: 2,
    include: { category: true, posts: { include: { user: true } } },
  } as const;
  const list = record(open().watch("threads", query));
  await expect.poll(list.last).toMatchObject({
    rows: [
      { id: 2, category: { title: "Open" }, posts: [{ body: "c", user: { name: "one" } }] },
      { id: 1, posts: [{ body: "a" }, { body: "b", user: { name: "two" } }] },
    ],
    page: 1,
    total_count: 2,
    max_page: 1,
  });

  await sql`UPDATE users SET name = 'deux' WHERE id = 2`;
  await expect.poll(() => list.last().rows[1]!.posts[1]!.user?.name).toBe("deux");
  const [before, after] = list.values;
  expect(list.values).toHaveLength(2);
  expect(after!.rows[0]).toBe(before!.rows[0]);
  expect(after!.rows[1]!.posts[0]).toBe(before!.rows[1]!.posts[0]);

  await sql`UPDATE posts SET user_id = NULL WHERE id = 3`;
  await sql`INSERT INTO threads (title, category_id) VALUES ('Third', 1)`;
  await expect
    .poll(list.last)
    .toMatchObject({ rows: [{ id: 4, posts: [] }, { posts: [{ user: null }] }], max_page: 2 });
});

test("observers of one query or topic share it, and its rows go with the last", async () => {
  const { open, relay } = await forum();
  const store = open();
  const all = [store.watch("users"), store.topic("threads:1"), store.presence("threads:1")].flatMap((each) => [
    record<unknown>(each),
    record<unknown>(each),
  ]);
  await expect.poll(() => all.map(({ values }) => values.length)).toEqual([1, 1, 1, 1, 1, 1]);
  expect(record(store.watch("users")).values.length).toBe(1);
  for (const each of all) each.stop();
  await expect.poll(() => store.all("posts")).toEqual([]);
  expect(relay.log.map(({ event }) => event)).toEqual(["join", "watch", "join", "leave"]);
  expect(store.all("users")).toHaveLength(3);
});

test("an observer that comes while its topic is being left sees no empty list", async () => {
  const { open, relay } = await forum();
  const store = open();
  const first = record(store.topic("threads:1"));
  await expect.poll(first.last).toBeDefined();
  relay.refuse = ({ event }) => event === "leave" && "rate_limited";
  first.stop();
  await expect.poll(() => relay.sent("leave")).not.toEqual([]);
  const second = record(store.topic("threads:1"));
  relay.refuse = () => false;
  await expect.poll(() => second.values.map(bodies)).toEqual([["a", "b"]]);
});

test("a wrong query, or one that the server ends, errors its own observers", async () => {
  const { open, sql } = await forum({ limits: { rowsHeld: 5 } });
  const store = open();
  const wrong = record(store.watch("posts", { where: { nope: 1 } as any }));
  const widened = record(store.watch("posts", { where: { user_id: undefined } }));
  const growing = record(store.topic("threads:1"));
  await expect.poll(growing.last).toBeDefined();
  expect(wrong.error).toMatchObject({ reason: "bad_request", message: expect.stringContaining("nope") });
  expect(widened.error.message).toBe("where.user_id: cannot compare with undefined");
  await sql`INSERT INTO posts (body, thread_id) VALUES ('x', 1), ('y', 1), ('z', 1)`;
  await expect.poll(() => growing.error?.reason).toBe("too_large");
  expect(store.all("posts")).toEqual([]);
});

test("presence tells who comes and goes, and a state survives a reconnect", async () => {
  const { open, relay } = await forum();
  const [one, two] = [open({ token: "user:1" }), open({ token: "user:2" })];
  const seen = record(one.presence("threads:1"));
  await expect.poll(() => seen.last()?.here).toEqual([{ id: 1, state: {} }]);
  two.setPresence("threads:1", { typing: true });
  const other = record(two.presence("threads:1"));
  const typing = { id: 2, state: { typing: true } };
  await expect.poll(() => seen.last().here).toContainEqual(typing);
  expect(seen.values.flatMap(({ joins }) => joins.map(({ id }) => id))).toEqual([1, 2]);

  relay.goDown();
  await Promise.all([reach(one, "offline"), reach(two, "offline")]);
  expect(seen.last().here).toEqual([]);
  relay.up = true;
  await expect.poll(() => relay.sent("presence")).toHaveLength(2);
  await expect.poll(() => seen.last().here).toContainEqual(typing);
  other.stop();
  await expect.poll(() => seen.last().leaves).toEqual([typing]);
});
