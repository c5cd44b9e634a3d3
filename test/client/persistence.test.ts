import { spawn } from "node:child_process";
import { once } from "node:events";
import { SignJWT } from "jose";
import { isPending } from "replenish/client";
import { defineApp, jwt } from "replenish/server";
import { expect, onTestFinished, test, vi } from "vitest";
import { resources } from "../support/app.ts";
import { serveSeeded } from "../support/server.ts";
import { bodies, edit, forum, inMemory, manyPosts, openStore, post, range, reach, record } from "./support/store.ts";

/** User 1 has seen the private thread, written in it offline, and left. */
async function leftOffline() {
  const made = await forum();
  const persist = inMemory();
  const store = made.open({ token: "user:1", persist });
  const topic = record(store.topic("threads:3"));
  await store.fetch({ threads: ["secret"] });
  await expect.poll(topic.last).toBeDefined();
  made.relay.goDown();
  void post(store, "queued", 3);
  await store.close();
  made.relay.log.length = 0;
  return { ...made, persist };
}

test("P4: a reload shows what was saved while offline, then resumes", async () => {
  const { open, relay, persist, sql } = await leftOffline();
  await sql`UPDATE threads SET title = 'Changed' WHERE id = 3`;
  const store = open({ token: "user:1", persist });
  const topic = record(store.topic("threads:3"));
  expect((await store.fetch({ threads: ["secret"] })).threads).toMatchObject([{ title: "Secret" }]);
  expect(topic.last().rows).toMatchObject([{ body: "hush" }, { body: "queued", user: { name: "one" } }]);
  expect(record(store.viewer()).values).toEqual([1]);

  relay.up = true;
  await expect
    .poll(() => topic.values.map(({ rows }) => rows.map(isPending).join()))
    .toEqual(["false,true", "false,false"]);
  expect(relay.log.map(({ event }) => event)).toEqual(["join", "resume", "mutate"]);
  expect(relay.replies("resume")[0].response.put).toEqual({ threads: [store.get("threads", 3)] });
  await expect.poll(() => [...persist.entries.keys()].filter((key) => key.startsWith("write/"))).toEqual([]);
});

test("saved keys that the app does not ask for again are released after a minute", async () => {
  const { open, relay, persist } = await leftOffline();
  const timers = vi.spyOn(globalThis, "setTimeout");
  onTestFinished(() => timers.mockRestore());
  relay.up = true;
  const store = open({ token: "user:1", persist, socket: { ackTimeout: 50_000 } });
  await reach(store, "online");
  expect([store.all("threads").length, store.get("posts", 4)]).toEqual([1, undefined]);
  const minutes = timers.mock.calls.filter(([work, ms]) => ms === 60_000 && String(work).includes("dropSaved"));
  minutes[0]![0]();
  await expect.poll(() => store.all("threads")).toEqual([]);
});

test("P5: another user sees nothing of what was saved, and sends none of it", async () => {
  const { open, relay, persist } = await leftOffline();
  const store = open({ token: "user:2", persist, onError() {} });
  const [posts, pending] = [record(store.rows("posts")), record(store.pending())];
  await reach(store, "offline");
  relay.up = true;
  await reach(store, "online");
  await store.close();
  expect([...posts.values.flat(), ...pending.values.flat()]).toEqual([]);
  expect(relay.log.map(({ event }) => event)).toEqual(["join"]);
  expect(persist.text()).not.toMatch(/hush|queued|secret/i);
});

test("the same user under a new token gets what was saved once the server has said so", async () => {
  const { open, relay, persist } = await leftOffline();
  const store = open({ token: `user:1:${Date.now() + 60_000}`, persist });
  const topic = record(store.topic("threads:3"));
  await reach(store, "offline");
  expect(topic.values).toEqual([]);
  relay.up = true;
  await expect.poll(() => relay.replies("mutate")[0]?.status).toBe("ok");
  expect(relay.log.map(({ event }) => event)).toEqual(["join", "resume", "mutate"]);
  expect(bodies(topic.last())).toEqual(["hush", "queued"]);
});

test("a token function that fails offline does not hide what was saved", async () => {
  const { open, persist } = await leftOffline();
  const onError = vi.fn();
  const store = open({ token: () => Promise.reject(new Error("no network")), persist, onError });
  await expect.poll(() => store.all("posts").map(({ body }) => body)).toEqual(["hush", "queued"]);
  expect(onError.mock.calls).toEqual([[new Error("no network"), undefined]]);
});

test("writes made before the first connection are saved, and a later refusal is reported", async () => {
  const { open, relay } = await forum();
  const persist = inMemory();
  relay.goDown();
  const token = () => new Promise<string>((resolve) => setImmediate(resolve, "user:1"));
  const first = open({ token, persist });
  void edit(first, 2, "not mine");
  await reach(first, "offline");
  await first.close();
  relay.up = true;
  const onError = vi.fn();
  open({ token, persist, onError });
  await expect
    .poll(() => onError.mock.calls)
    .toMatchObject([[{ reason: "forbidden" }, { input: { body: "not mine" } }]]);
});

test("data in another format is left as it is, and failing storage stops nothing", async () => {
  const { open, relay, persist } = await leftOffline();
  relay.up = true;
  persist.entries.set("head", '{"format":2}');
  const before = persist.text();
  const full = { load: async () => [], update: () => Promise.reject(new Error("no room")) };
  for (const [storage, message] of [
    [persist, "format 2"],
    [full, "no room"],
  ] as const) {
    const onError = vi.fn();
    const store = open({ token: "user:1", persist: storage, onError });
    await store.fetch({ posts: [1] });
    await post(store, "works");
    await store.close();
    expect(onError.mock.calls).toMatchObject([[{ message: expect.stringContaining(message) }, undefined]]);
  }
  expect(persist.text()).toBe(before);
});

test("a one-row delta saves one row, however many are held", async () => {
  const { open, sql } = await forum();
  await sql(manyPosts(2000));
  const persist = inMemory();
  const store = open({ persist });
  await store.fetch({ posts: range(2000) });
  const map = record(store.map());
  await expect.poll(() => persist.entries.size).toBeGreaterThan(2000);
  persist.written.length = 0;
  await sql`UPDATE posts SET score = 1 WHERE id = 7`;
  await expect.poll(() => persist.written).toEqual(["map/row/posts\n7", "head"]);
  expect(map.values).toHaveLength(2);
  expect(map.last().posts).toBe(map.values[0]!.posts);
});

test("P6: 100 writes made offline survive a reload and a killed server, once each and in order", async () => {
  const { open, relay, world, sql } = await forum();
  await world.server.close();
  async function start() {
    const argv = ["--import", "tsx", "test/client/fixtures/server.ts", world.database, new URL(world.url).port];
    const child = spawn(process.execPath, argv, { stdio: ["ignore", "pipe", "inherit"] });
    onTestFinished(() => void child.kill("SIGKILL"));
    await once(child.stdout, "data");
    return child;
  }
  const persist = inMemory();
  const written = range(100).map((n) => `write ${n}`);
  const first = open({ token: "user:1", persist });
  for (const body of written) void post(first, body, 2);
  await reach(first, "offline");
  await first.close();

  const server = await start();
  // The 50th is committed, and the client never hears of it.
  relay.lose = ({ event, payload }) => {
    if (event === "merge" && JSON.stringify(payload).includes('"write 50"')) server.kill("SIGKILL");
    return server.killed;
  };
  const store = open({ token: "user:1", persist });
  const [topic, pending] = [record(store.topic("threads:2")), record(store.pending())];
  await once(server, "exit");
  await reach(store, "offline");
  expect(pending.last()).toHaveLength(51);
  relay.lose = () => false;
  await start();
  await expect.poll(pending.last).toEqual([]);
  expect((await sql`SELECT body FROM posts WHERE id > 4 ORDER BY id`).map(({ body }) => body)).toEqual(written);
  expect([...new Set(topic.values.map((page) => bodies(page)!.join()))]).toEqual([["c", ...written].join()]);
});

test("a renewed JWT of the same subject opens what was saved, offline, and another subject's does not", async () => {
  const secret = "a secret for this test alone, long enough";
  const world = await serveSeeded({}, defineApp({ resources, authenticate: jwt({ secret }) }));
  const sign = (sub: string, life: string) =>
    new SignJWT({ sub }).setProtectedHeader({ alg: "HS256" }).setExpirationTime(life).sign(Buffer.from(secret));
  const persist = inMemory();
  const first = openStore(world.url, { token: await sign("1", "1h"), persist });
  await first.fetch({ posts: [4] });
  await first.close();
  await world.server.close();

  const shown: unknown[] = [];
  for (const sub of ["2", "1"]) {
    const store = openStore(world.url, { token: await sign(sub, "2h"), persist });
    await reach(store, "offline");
    shown.push(store.get("posts", 4)?.body);
  }
  expect(shown).toEqual([undefined, "hush"]);
});
