import { expect, onTestFinished, test, vi } from "vitest";
import { bodies, forum, inMemory, manyPosts, post, range, reach, record } from "./support/store.ts";

test("P4: after a restart the client gets only what changed", async () => {
  const { open, world, sql, relay } = await forum();
  const store = open();
  const status = record(store.status());
  const topic = record(store.topic("threads:1"));
  const { threads } = await store.fetch({ threads: ["first"], posts: [3] });
  await expect.poll(topic.last).toBeDefined();
  await world.restart(async () => {
    await sql`DELETE FROM posts WHERE id = 3`;
    await sql`INSERT INTO posts (body, thread_id, user_id) VALUES ('new', 1, 1)`;
  });
  await expect
    .poll(() => topic.values.map(bodies))
    .toEqual([
      ["a", "b"],
      ["a", "b", "new"],
    ]);
  const { put, remove } = relay.replies("resume").at(-1).response;
  expect({ put, remove }).toEqual({
    put: { posts: [expect.objectContaining({ body: "new" })] },
    remove: { posts: [3] },
  });
  expect(store.get("threads", 1)).toBe(threads[0]);
  expect(topic.last().rows[0]).toBe(topic.values[0]!.rows[0]);
  await store.close();
  expect(status).toMatchObject({ values: ["connecting", "online", "offline", "online", "closed"], complete: true });
});

test("what is asked for and let go while offline takes effect on return", async () => {
  const { open, relay } = await forum();
  const store = open();
  const topic = record(store.topic("threads:1"));
  await store.fetch({ threads: [1] });
  await expect.poll(topic.last).toBeDefined();
  relay.goDown();
  await reach(store, "offline");
  topic.stop();
  await store.release({ threads: [1] });
  const again = record(store.topic("threads:1"));
  expect(bodies(again.last())).toEqual(["a", "b"]);
  again.stop();
  const fetched = store.fetch({ threads: [2] });
  relay.up = true;
  await fetched;
  expect([store.all("threads").map(({ id }) => id), store.all("posts")]).toEqual([[2], []]);
});

test.each([
  ["the keys in the map", 0],
  ["the fetched keys too", 500],
])("P4: a resume with no room for %s still recovers", async (_, fetched) => {
  const { open, sql, relay } = await forum({ limits: { messageBytes: 1000 } });
  await sql(manyPosts(500));
  const store = open();
  const topic = record(store.topic("threads:2"));
  await store.fetch({ posts: range(fetched, 5) });
  await expect.poll(() => topic.last()?.rows.length).toBe(501);
  relay.goDown();
  await sql`DELETE FROM posts WHERE id = 10`;
  relay.up = true;
  await expect.poll(() => topic.last().rows.length).toBe(500);
  topic.stop();
  await expect.poll(() => store.all("posts").length).toBe(fetched && fetched - 1);
});

test("P5: signing out or changing user leaves nothing of the former one", async () => {
  const { open, relay, sql } = await forum();
  const persist = inMemory();
  const store = open({ token: "user:1", persist });
  const viewer = record(store.viewer());
  const [posts, secret] = [record(store.watch("posts")), record(store.row("threads", "secret"))];
  await store.fetch({ posts: [1, 4] });
  await expect.poll(persist.text).toContain("hush");

  for (const token of [null, "user:2"]) {
    relay.goDown();
    await reach(store, "offline");
    const queued = post(store, "unsent", 3);
    await store.setToken(token);
    expect([store.all("posts"), posts.last().rows, secret.last()]).toEqual([[], [], undefined]);
    expect(record(store.pending()).last()).toEqual([]);
    if (!token) expect(persist.text()).not.toMatch(/hush|unsent|secret/i);

    relay.up = true;
    await expect(queued).rejects.toMatchObject({ reason: "unauthorized" });
    await expect.poll(() => bodies(posts.last())).toEqual(["a", "b", "c"]);
    await expect.poll(persist.text).not.toMatch(/hush|unsent|secret/i);
    await store.setToken("user:1");
    await expect.poll(() => secret.last()?.title).toBe("Secret");
  }
  expect(viewer.values).toEqual([1, null, 1, null, 2, null, 1]);
  expect(relay.sent("mutate")).toEqual([]);
  expect(await sql`SELECT id FROM posts WHERE body = 'unsent'`).toEqual([]);
});

test("P5: a token function that comes back as someone else takes no write along", async () => {
  const { open, relay } = await forum();
  let token = "user:1";
  const store = open({ token: () => token });
  await store.fetch({ posts: [1, 4] });
  relay.goDown();
  await reach(store, "offline");
  const queued = post(store, "mine");
  token = "user:2";
  relay.up = true;
  await expect(queued).rejects.toMatchObject({ reason: "unauthorized" });
  await expect.poll(() => store.all("posts").map(({ id }) => id)).toEqual([1]);
  expect(relay.sent("mutate")).toEqual([]);
});

test("a write made right after setToken goes out as the new user", async () => {
  const { open, sql } = await forum();
  const store = open({ token: "user:1" });
  await reach(store, "online");
  void store.setToken(async () => "user:2");
  const { id } = await post(store, "next");
  expect(await sql`SELECT user_id FROM posts WHERE id = ${id}`).toEqual([{ user_id: 2 }]);
});

test("an expired token empties the map and keeps the queue for the same viewer", async () => {
  const { open, world, relay } = await forum();
  let token = "user:1";
  const store = open({ token: () => token });
  const topic = record(store.topic("threads:3"));
  await expect.poll(() => bodies(topic.last())).toEqual(["hush"]);

  world.server.disconnect(1);
  await expect.poll(() => relay.replies("resume")[0]?.status).toBe("ok");
  expect(topic.values).toHaveLength(1);

  token = "user:1:1";
  world.server.disconnect(1);
  await reach(store, "unauthorized");
  const queued = post(store, "kept", 3);
  expect([store.all("posts"), topic.last().rows]).toEqual([[], []]);
  token = `user:1:${Date.now() + 60_000}`;
  await queued;
  await expect.poll(() => bodies(topic.last())).toEqual(["hush", "kept"]);
});

test("a bad token is refused once, and calls fail until there is another", async () => {
  const { open, relay } = await forum();
  const store = open({ token: "nonsense" });
  const row = record(store.row("posts", 4));
  const refusal = { reason: "unauthorized" };
  const early = post(store, "x");
  await expect(store.fetch({ posts: [1] })).rejects.toMatchObject(refusal);
  await expect(early).rejects.toMatchObject(refusal);
  await expect(post(store, "y")).rejects.toMatchObject(refusal);
  expect(record(store.status()).values).toEqual(["unauthorized"]);
  await store.setToken("user:1");
  await expect.poll(() => row.last()?.body).toBe("hush");
  expect(relay.sent("join")).toHaveLength(2);
});

test("a token function that keeps being refused is asked ever more rarely", async () => {
  const asked: number[] = [];
  const token = () => (asked.push(performance.now()), "nonsense");
  (await forum()).open({ token, socket: { reconnectionDelay: 20, reconnectionDelayMax: 1000 } });
  await expect.poll(() => asked.length).toBeGreaterThan(4);
  // A lower bound, which a slow machine cannot break: half of 20 ms doubled three times.
  expect(asked[4]! - asked[3]!).toBeGreaterThan(75);
});

test("closing rejects what waits", async () => {
  const { open, relay } = await forum();
  relay.goDown();
  const store = open();
  const waiting = [store.fetch({ posts: [1] }), post(store, "x")];
  await store.close();
  for (const call of [...waiting, store.fetch({ posts: [1] })])
    await expect(call).rejects.toThrow("the store is closed");
});

test("a row fetched by name stays held while it is unreadable, across a reconnect", async () => {
  const { open, relay, sql } = await forum();
  const store = open({ token: "user:1" });
  await store.fetch({ threads: ["secret"] });
  await sql`DELETE FROM memberships`;
  await expect.poll(() => store.all("threads")).toEqual([]);
  relay.cut();
  await expect.poll(() => relay.replies("fetch")[1]?.missing).toEqual({ threads: ["secret"] });
  await store.fetch({ users: [1] });
  await sql`INSERT INTO memberships (category_id, user_id) VALUES (2, 1)`;
  await expect.poll(() => store.get("threads", "secret")?.id).toBe(3);
});

test("P7: a crowd that loses its server does not come back at one moment", async () => {
  const { open, relay } = await forum();
  const socket = { reconnectionDelay: 100_000, reconnectionDelayMax: 100_000 };
  const stores = Array.from({ length: 30 }, () => open({ socket }));
  await Promise.all(stores.map((store) => reach(store, "online")));
  const timers = vi.spyOn(globalThis, "setTimeout");
  onTestFinished(() => timers.mockRestore());
  relay.cut();
  await Promise.all(stores.map((store) => reach(store, "offline")));
  const waits = timers.mock.calls.map(([, ms]) => ms!).filter((ms) => ms >= 50_000);
  expect(new Set(waits).size).toBe(30);
  expect(Math.max(...waits) - Math.min(...waits)).toBeGreaterThan(30_000);
});
