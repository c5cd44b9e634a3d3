import { expect, test } from "vitest";
import { forum, inMemory, reach, record } from "./support/store.ts";

const threads: any = {
  aggregate: { replies: { count: "posts" } },
  sort: ["-replies"],
  include: { posts: { where: { user_id: 1 }, include: { user: { aggregate: { points: { sum: "posts.score" } } } } } },
};
const byThread = { group_by: ["thread_id"], aggregate: { n: { count: true } } } as const;

test("P1: aggregates are on a page's rows and not the map's, and other rows keep their identity", async () => {
  const { open, sql } = await forum();
  const store = open();
  const list = record<any>(store.watch("threads", threads));
  await expect.poll(list.last).toMatchObject({
    rows: [
      { id: 1, replies: 2, posts: [{ body: "a", user: { points: 0 } }] },
      { id: 2, replies: 1 },
    ],
  });
  expect(list.last()).not.toHaveProperty("aggregates");
  expect(store.get("threads", 1)).not.toHaveProperty("replies");

  const [first] = list.last().rows;
  await sql`INSERT INTO posts (body, thread_id) VALUES ('x', 2), ('y', 2)`;
  await expect.poll(() => list.last().rows[0]).toMatchObject({ id: 2, replies: 3 });
  expect(list.last().rows[1]).toBe(first);
  await sql`UPDATE posts SET score = 4 WHERE id = 3`;
  await expect.poll(() => list.last().rows[1].posts[0].user.points).toBe(4);
});

test("P1: totals and aggregates are live, open offline after a reload, and resume", async () => {
  const { open, sql, relay } = await forum();
  const persist = inMemory();
  const first = open({ persist });
  const [totals, list] = [record(first.totals("posts", byThread)), record<any>(first.watch("threads", threads))];
  await expect.poll(() => list.last() && totals.last()).toBeDefined();
  await sql`INSERT INTO posts (body, thread_id) VALUES ('x', 2)`;
  const groups = [
    { thread_id: 1, n: 2 },
    { thread_id: 2, n: 2 },
  ];
  await expect.poll(totals.last).toEqual({ groups });
  expect(totals.last().groups[0]).toBe(totals.values[0]!.groups[0]);
  await first.close();

  relay.goDown();
  await sql`DELETE FROM posts WHERE thread_id = 1`;
  const second = open({ persist });
  const [again, listAgain] = [record(second.totals("posts", byThread)), record(second.watch("threads", threads))];
  await reach(second, "offline");
  expect([again.last(), listAgain.last()]).toEqual([{ groups }, list.last()]);
  relay.up = true;
  await expect.poll(again.last).toEqual({ groups: [{ thread_id: 2, n: 2 }] });
  expect(listAgain.last().rows).toMatchObject([{ replies: 2 }, { replies: 0 }]);
  expect(relay.sent("watch")).toHaveLength(2);
});

test("an undefined in the filter of an include or an aggregate is refused, as it would widen the query", async () => {
  const store = (await forum()).open();
  const where = { user_id: undefined };
  const errors = [
    store.watch("threads", { include: { posts: { where } } } as any),
    store.totals("posts", { aggregate: { n: { count: true, where } } }),
  ].map((each) => record<unknown>(each).error.message);
  expect(errors).toEqual([
    "include.posts.where.user_id: cannot compare with undefined",
    "aggregate.n.where.user_id: cannot compare with undefined",
  ]);
});
