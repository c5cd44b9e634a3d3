import { expect, test } from "vitest";
import { seeded } from "../proof/random.ts";
import { inMemory, manyPosts, range, reach, record } from "./support/store.ts";
import { writableForum } from "./support/writable.ts";

const ids = ({ rows }) => rows.map(({ id }) => id);

test("P1: a scrolled list has no gap and no repeat in any value, while rows come and go", async () => {
  const { open, sql } = await writableForum();
  await sql(manyPosts(40));
  // Even posts stay, so a gap would show as one of them missing.
  await sql`UPDATE posts SET score = 10 * id`;
  const { int } = seeded(1);
  const feed = open().scroll("posts", { sort: ["score"], limit: 4, include: { thread: true } });
  const seen = record(feed);
  await expect.poll(seen.last).toMatchObject({ rows: { length: 4 }, hasMore: true });
  const [top] = seen.last().rows;
  for (let step = 0; seen.last().hasMore; step++) {
    feed.more();
    feed.more();
    if (step > 30) await new Promise(setImmediate);
    else {
      await sql(`INSERT INTO posts (body, thread_id, score) VALUES ('new', 1, ${int(11, 440)})`);
      await sql(`DELETE FROM posts WHERE id = ${2 * int(1, 21) + 1}`);
      await new Promise(setImmediate);
    }
  }
  const stored = ids({ rows: await sql`SELECT id FROM posts ORDER BY score, id` });
  await expect.poll(() => (feed.more(), ids(seen.last()))).toEqual(stored);
  for (const value of seen.values.map(ids)) {
    expect(new Set(value).size).toBe(value.length);
    const even = value.filter((id) => id <= 44 && id % 2 === 0);
    expect(even).toEqual(range(even.length).map((i) => 2 * i));
  }
  expect(seen.last().rows[0]).toBe(top);
});

test("an optimistic row moves across a scrolled list's pages, which open offline after a reload", async () => {
  const { open, relay } = await writableForum();
  const options = { persist: inMemory(), keepMs: 60_000 };
  const query = { sort: ["score"], limit: 2 };
  const first = open(options);
  const feed = first.scroll("posts", query);
  const seen = record(feed);
  await expect.poll(() => (feed.more(), seen.last())).toMatchObject({ hasMore: false });
  relay.goDown();
  void first.update("posts", 1, { score: 5 });
  expect(seen.values.map(ids)).toEqual([
    [1, 2],
    [1, 2, 3, 4],
    [2, 3, 4, 1],
  ]);
  await first.close();

  const second = open(options);
  await reach(second, "offline");
  const again = second.scroll("posts", query);
  const seenAgain = record(again);
  again.more();
  expect(ids(seenAgain.last())).toEqual([2, 3, 4, 1]);
});

test("P5: at a change of user a scrolled list starts again, and sends none of the former user's places", async () => {
  const { open, relay } = await writableForum();
  const store = open({ keepMs: 60_000 });
  const feed = store.scroll("posts", { sort: ["-body"], limit: 1 });
  const seen = record(feed);
  await expect.poll(() => (feed.more(), seen.last())).toMatchObject({ hasMore: false });
  relay.log.length = 0;
  await store.setToken("user:2");
  await expect.poll(() => seen.values.slice(-2).map(ids)).toEqual([[], [3]]);
  expect(relay.sent("watch")).toEqual([{ resource: "posts", sort: ["-body"], limit: 1 }]);
});

test("a scrolled list that is open at a reload opens offline", async () => {
  const { open, relay } = await writableForum();
  const persist = inMemory();
  const query = { sort: ["id"], limit: 2 };
  const first = open({ persist });
  const feed = first.scroll("posts", query);
  const seen = record(feed);
  await expect.poll(() => (feed.more(), seen.last())).toMatchObject({ hasMore: false });
  relay.goDown();
  await first.close();
  const again = record(open({ persist }).scroll("posts", query));
  await expect.poll(again.last).toMatchObject({ rows: [{ id: 1 }, { id: 2 }] });
});
