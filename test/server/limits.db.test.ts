import { expect, test } from "vitest";
import { series, serveSeeded } from "../support/server.ts";

const upTo = (count) => Array.from({ length: count }, (_, i) => i + 1);

test("P7: a fetch of too many finders is refused, and one of the most allowed is answered", async () => {
  const one = await (await serveSeeded()).client();
  expect(await one.refused("fetch", { posts: upTo(2501), users: upTo(2500) })).toEqual({
    reason: "too_large",
    message: "a fetch may have 5000 finders, and this has 5001",
  });
  expect((await one.fetch({ posts: upTo(5000) })).response.posts).toHaveLength(3);
});

test("P7: a message over the limit closes the socket", async () => {
  const one = await (await serveSeeded({ limits: { messageBytes: 1000 } })).client();
  await one.fetch({ tags: ["x".repeat(900)] });
  await expect(one.fetch({ tags: ["x".repeat(1000)] })).rejects.toThrow(/disconnected/);
});

test("P7: rows held are limited, each counted once, and a refusal holds nothing", async () => {
  const { client, server } = await serveSeeded({ limits: { rowsHeld: 4 } });
  const one = await client();
  await one.fetch({ posts: [1, 2, 3] });
  await one.watch({ resource: "posts" });
  const refusal = { reason: "too_large", message: "a connection may hold 4 rows" };
  expect(await one.refused("fetch", { users: [1, 2] })).toEqual(refusal);
  expect(await one.refused("watch", { resource: "users" })).toEqual(refusal);
  expect(await one.refused("resume", { fetched: { users: upTo(5) } })).toEqual(refusal);
  await one.fetch({ users: [1], posts: [1] });
  await expect.poll(() => server.stats()).toMatchObject({ rowsHeld: 4, liveQueries: 1 });
});

test.each([3, 30])(
  "P7: a watch that grows by %i rows past the limit is ended, and its client goes on",
  async (count) => {
    const { client, sql } = await serveSeeded({ limits: { rowsHeld: 8 } });
    const one = await client();
    await one.fetch({ users: [1, 2, 3] });
    const growing = await one.watch({ resource: "threads", where: { id: 1 }, include: { posts: true } });
    await sql(`INSERT INTO posts (body, thread_id) SELECT 'more', 1 FROM ${series(count)}`);
    await sql`UPDATE users SET name = 'still live'`;
    await one.settle();
    expect([growing.result.error.reason, one.all("posts"), one.get("users", 1).name]).toEqual([
      "too_large",
      [],
      "still live",
    ]);
  },
);

test("P7: watches are limited", async () => {
  const one = await (await serveSeeded({ limits: { watches: 2 } })).client();
  const first = await one.watch({ resource: "users" });
  await one.topic("home");
  expect(await one.refused("watch", { resource: "posts" })).toEqual({
    reason: "too_large",
    message: "a connection may have 2 watches",
  });
  await one.ok("unwatch", { watch: first.id });
  await one.watch({ resource: "posts" });
});

test("P7: events past the rate are refused, for that connection alone and only for a while", async () => {
  const { client } = await serveSeeded({ limits: { eventsPerSecond: 20 } });
  const [hasty, calm] = [await client(), await client()];
  const replies = await Promise.all(upTo(200).map(() => hasty.send("fetch", {})));
  expect(new Set(replies.map(({ response }) => response.reason))).toEqual(new Set([undefined, "rate_limited"]));
  await calm.settle();
  await expect.poll(async () => (await hasty.send("fetch", {})).status).toBe("ok");
});

test("P7: a costly query is cut off, when asked or when it has become costly, and others go on", async () => {
  const { client, sql } = await serveSeeded({ limits: { queryMs: 300 } });
  const [greedy, other] = [await client(), await client()];
  // No index leads from a user to their posts, and the `or` keeps either database from joining once for all rows.
  const nest = (inner) => ({ or: [{ score: 1 }, { user: { or: [{ balance: 1 }, { posts: { some: inner } }] } }] });
  const query = {
    resource: "posts",
    where: nest({ or: [{ score: 1 }, { thread: { posts: { some: { body: { contains: "absent" } } } } }] }),
    sort: ["user.mentor.name"],
  };
  const earlier = await greedy.watch(query);
  await other.fetch({ users: [1] });
  await sql.transaction(async () => {
    await sql(
      `INSERT INTO posts (body, thread_id, user_id) SELECT '${"filler ".repeat(300)}', 1, 1 FROM ${series(60_000)}`,
    );
    await sql`UPDATE users SET name = 'heard' WHERE id = 1`;
  });
  const refusal = { reason: "too_large", message: "the query needs more than 300 ms of the database's time" };
  await expect.poll(() => [earlier.result.error, other.get("users", 1).name]).toEqual([refusal, "heard"]);
  expect(await greedy.refused("watch", query)).toEqual(refusal);

  // It has used up its time, so another client's later requests are answered before its own.
  const answered: string[] = [];
  for (const _ of upTo(3))
    void greedy.send("watch", query).then(
      () => answered.push("greedy"),
      () => {},
    );
  for (const _ of upTo(10)) await other.settle();
  expect(answered.length).toBeLessThan(3);
});

test("P7: a client that stops reading is dropped and can resume, while others miss nothing", async () => {
  const { client, sql, server } = await serveSeeded({ limits: { unsentBytes: 500_000 } });
  const [slow, brisk] = [await client(), await client()];
  for (const each of [slow, brisk]) await each.fetch({ posts: [1] });
  (slow.socket.io.engine.transport as any).ws.pause();
  let score = 0;
  while (server.stats().dropped === 0 && score < 500) {
    await sql`UPDATE posts SET score = ${++score}, body = ${String(score).padEnd(200_000)} WHERE id = 1`;
    await brisk.settle();
  }
  expect(server.stats()).toMatchObject({ dropped: 1, connections: 1 });
  expect(brisk.deltas).toHaveLength(score);
  (slow.socket.io.engine.transport as any).ws.terminate();
  await slow.resume();
  expect(slow.get("posts", 1).score).toBe(score);
});

test("P7: a client that reads is not dropped for replies larger than the limit", async () => {
  const { client, sql, server } = await serveSeeded({ limits: { unsentBytes: 100_000 } });
  await sql`UPDATE posts SET body = ${"x".repeat(300_000)}`;
  const one = await client();
  await Promise.all(upTo(6).map(() => one.fetch({ posts: [1, 2] })));
  expect(server.stats().dropped).toBe(0);
});

test("P7: nothing is kept for clients that have left", async () => {
  const { client, server } = await serveSeeded();
  const clients = await Promise.all(upTo(20).map((user) => client(user)));
  for (const [i, each] of clients.entries()) {
    await Promise.all([each.fetch({ posts: [1, 50 + i] }), each.topic("home"), each.topic("threads:1")]);
    void each.send("watch", { resource: "users" }).catch(() => {});
    each.socket.disconnect();
  }
  await expect.poll(() => server.stats()).toMatchObject({ connections: 0, watches: 0, liveQueries: 0, rowsHeld: 0 });
});
