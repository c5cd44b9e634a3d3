import { phoenix } from "replenish/server";
import { expect, test } from "vitest";
import { phoenixClient, rawSocket, serveTransports } from "./support.ts";

const NOTHING = { users: [], profiles: [], categories: [], memberships: [], threads: [], posts: [], tags: [] };
const FIRST = { id: 1, title: "First", slug: "first", rank: null, category_id: 1 };
const user = (id: number, name: string) => ({ id, name, balance: 0, mentor_id: null });
const ids = (rows) => rows.map(({ id }) => id);

test("a fetch's response is the lists alone, its side fields lie beside it, and deltas come as merge", async () => {
  const { url, sql } = await serveTransports();
  const store = await phoenixClient(url).join();
  expect(await store.push("fetch", { threads: ["first", 99] })).toEqual({ ...NOTHING, threads: [FIRST] });
  expect(store.got("phx_reply").at(-1)).toMatchObject({ cursor: expect.any(String), missing: { threads: [99] } });
  await sql("UPDATE threads SET title = 'New' WHERE id = 1");
  await expect.poll(() => store.got("merge")).toMatchObject([{ patch: { threads: [{ id: 1, title: "New" }] } }]);
  await expect(store.push("fetch", { nope: [1] })).rejects.toMatchObject({ reason: "bad_request" });
});

test("P4: a client rejoins after a restart, resumes the store, and gets its topic's rows and updates", async () => {
  const { url, sql, restart } = await serveTransports();
  const client = phoenixClient(url, "user:1");
  const [store, topic] = [await client.join(), await client.join("threads:1")];
  await store.push("fetch", { threads: [1, 2] });
  const { cursor } = store.got("phx_reply").at(-1);
  await restart(async () => {
    await sql("UPDATE threads SET title = 'New' WHERE id = 2");
    await sql("DELETE FROM posts WHERE id = 2");
  });
  await expect.poll(() => topic.joins.map(({ posts }) => ids(posts))).toEqual([[1, 2], [1]]);
  const delta = await store.push("resume", { cursor, has: { threads: [1, 2] }, fetched: { threads: [1, 2] } });
  expect(delta.put).toEqual({ threads: [expect.objectContaining({ id: 2, title: "New" })] });
  await sql("UPDATE posts SET body = 'again' WHERE id = 1");
  await expect.poll(() => topic.got("update")).toMatchObject([{ posts: [{ body: "again" }] }]);
  expect(topic.here()).toEqual([["1", {}]]);
});

test("a topic pushes its own new and changed rows whole, and the keys of those that leave", async () => {
  const { url, sql } = await serveTransports();
  const client = phoenixClient(url);
  const [one, two] = [await client.join("threads:1"), await client.join("threads:2")];
  await sql("UPDATE users SET name = 'deux' WHERE id = 2");
  await expect.poll(() => one.got("update")).toEqual([{ ...NOTHING, users: [user(2, "deux")] }]);

  // The socket has both rows already, so the delta has neither whole.
  await sql("UPDATE posts SET thread_id = 2 WHERE id = 2");
  const moved = { id: 2, body: "b", score: 0, thread_id: 2, user_id: 2 };
  await expect.poll(() => two.got("update")).toEqual([{ ...NOTHING, posts: [moved], users: [user(2, "deux")] }]);
  expect(one.got("remove")).toEqual([{ ...NOTHING, posts: [2], users: [2] }]);
  expect(one.got("update")).toHaveLength(1);
});

test("leaving one channel frees its rows and leaves the others live", async () => {
  const { url, sql, server } = await serveTransports();
  const client = phoenixClient(url);
  const [store, one, two] = [await client.join(), await client.join("threads:1"), await client.join("threads:2")];
  await store.push("watch", { resource: "tags" });
  store.channel.leave();
  one.channel.leave();
  await expect.poll(() => server.stats().watches).toBe(1);
  await sql("UPDATE posts SET body = 'x'");
  await expect.poll(() => two.got("update")).toHaveLength(1);
  expect(one.got("update")).toEqual([]);
  client.socket.disconnect();
  await expect.poll(() => server.stats()).toMatchObject({ connections: 0, rowsHeld: 0 });
});

test("the client's Presence follows joins, states and leaves", async () => {
  const { url, client } = await serveTransports();
  const watcher = await phoenixClient(url).join("threads:1");
  const one = await phoenixClient(url, undefined, { authToken: "user:1" }).join("threads:1");
  await (await client(2)).topic("threads:1");
  await one.push("presence", { typing: true });
  const both = [
    ["1", { typing: true }],
    ["2", {}],
  ];
  await expect.poll(watcher.here).toEqual(both);
  await expect.poll(one.here).toEqual(both);
  one.channel.leave();
  await expect.poll(watcher.here).toEqual([["2", {}]]);
});

test("joins are refused with their cause, and an ended viewer comes back with a new token", async () => {
  const { url, server } = await serveTransports();
  const stranger = phoenixClient(url, "nonsense");
  for (const topic of ["store:fetch", "threads:1"])
    await expect(stranger.join(topic)).rejects.toMatchObject({ reason: "unauthorized" });
  await expect(phoenixClient(url).join("nope")).rejects.toMatchObject({ reason: "not_found" });

  let token = "user:1";
  const store = await phoenixClient(url, () => token).join();
  token = "user:2";
  server.disconnect(1);
  await expect.poll(() => store.got("phx_reply").map(({ viewer }) => viewer)).toEqual([1, 2]);
  expect(store.got("end")).toMatchObject([{ reason: "unauthorized" }]);
});

test("an app's query is an event, whose rows stay current under one watch", async () => {
  const queries = { everything: { resource: "categories", include: { threads: true } } };
  const { url, sql, server } = await serveTransports({ transports: [phoenix({ queries })] });
  const store = await phoenixClient(url).join();
  await store.push("everything");
  const { categories, threads } = await store.push("everything");
  expect([ids(categories), ids(threads)]).toEqual([
    [1, 3],
    [1, 2],
  ]);
  await expect.poll(() => server.stats().watches).toBe(1);
  await sql("DELETE FROM threads WHERE id = 2");
  await expect.poll(() => store.got("merge")).toMatchObject([{ remove: { threads: [2] } }]);
  await expect(serveTransports({ transports: [phoenix({ queries: { bad: { resource: "nope" } } })] })).rejects.toThrow(
    'the query "bad": unknown resource "nope"',
  );
});

test.each(["", "?vsn=1.0.0"])("serializer 1 speaks objects (%s)", async (params) => {
  const { url, sql } = await serveTransports();
  const { send, next } = await rawSocket(`${url}/socket/websocket${params}`);
  const ok = { status: "ok", response: {} };
  send({ topic: "phoenix", event: "heartbeat", payload: {}, ref: 1 });
  expect(await next()).toEqual({ topic: "phoenix", event: "phx_reply", ref: 1, payload: ok });
  const topic = "threads:2";
  send({ topic, event: "phx_join", payload: {}, ref: "2" });
  expect(await next()).toMatchObject({ ref: "2", payload: { status: "ok", response: { posts: [{ id: 3 }] } } });
  expect(await next()).toEqual({ topic, event: "presence_state", ref: null, payload: {} });
  await sql("UPDATE posts SET score = 1");
  expect(await next()).toMatchObject({ topic, event: "update", payload: { posts: [{ body: "c", score: 1 }] } });
  send({ topic, event: "phx_leave", payload: {}, ref: "3" });
  expect(await next()).toEqual({ topic, event: "phx_reply", ref: "3", payload: ok });
  expect(await next()).toEqual({ topic, event: "phx_close", ref: "2", payload: {} });
});

test("a second join replaces the first, whose messages are then ignored", async () => {
  const { url, server } = await serveTransports();
  const { send, next, messages } = await rawSocket(`${url}/socket/websocket?vsn=2.0.0`);
  send([null, "0", "home", "presence", {}]);
  expect((await next())[4].response.reason).toBe("not_joined");
  send(["1", "1", "home", "phx_join", {}]);
  send(["2", "2", "home", "phx_join", {}]);
  send(["1", "3", "home", "phx_leave", {}]);
  await expect
    .poll(() => messages.map(([join, ref, , event, { status }]) => [join, ref, event, status]))
    .toEqual([
      ["1", "1", "phx_close", undefined],
      ["1", "1", "phx_reply", "ok"],
      ["2", "2", "phx_reply", "ok"],
      ["2", null, "presence_state", undefined],
    ]);
  expect(server.stats().watches).toBe(1);
});

test.each([
  ["2.0.0", "{", 1007],
  ["2.0.0", '{"topic":"phoenix","event":"heartbeat"}', 1007],
  ["1.0.0", "null", 1007],
  ["2.0.0", Buffer.from([0]), 1003],
  ["3.0.0", "[]", 1008],
])("under vsn %s, %s closes the socket with %i", async (version, data, code) => {
  const { url } = await serveTransports();
  const { socket, closed } = await rawSocket(`${url}/socket/websocket?vsn=${version}`);
  socket.send(data);
  expect((await closed)[0]).toBe(code);
});
