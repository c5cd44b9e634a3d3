// The client waits for nothing for longer than Socket.IO's `timeout`, and tries again what has failed.
import type { Persistence } from "replenish/client";
import { expect, test, vi } from "vitest";
import { scriptedServer } from "./support/scripted-server.ts";
import { bodies, forum, inMemory, openStore, post, reach, record } from "./support/store.ts";

const socket = { timeout: 400 };
const never = () => new Promise<never>(() => {});
const failing = () => Promise.reject(new Error("storage failed"));

test("a token function that never settles is reported and asked again, while rows show and writes are saved", async () => {
  const { open, sql } = await forum();
  const persist = inMemory();
  const first = open({ token: "user:1", persist });
  await first.fetch({ posts: [4] });
  await first.close();

  const token = vi.fn<() => Promise<string>>(never);
  const onError = vi.fn();
  const store = open({ token, persist, onError, socket });
  const sent = post(store, "new");
  await expect.poll(() => store.get("posts", 4)?.body).toBe("hush");
  await expect.poll(persist.text).toContain('"new"');
  await expect.poll(() => token.mock.calls.length).toBeGreaterThan(2);
  expect(onError.mock.calls).toMatchObject([[{ message: expect.stringContaining("token function") }, undefined]]);
  token.mockResolvedValue("user:1");
  await sent;
  expect(await sql`SELECT user_id FROM posts WHERE body = 'new'`).toEqual([{ user_id: 1 }]);
});

test("P6: a write made while the first token is awaited survives a reload", async () => {
  const { open, sql } = await forum();
  const persist = inMemory();
  const first = open({ token: never, persist });
  void post(first, "early");
  await first.close();
  open({ token: "user:1", persist });
  await expect.poll(() => sql`SELECT user_id FROM posts WHERE body = 'early'`).toEqual([{ user_id: 1 }]);
});

test("a token that is no string is reported, and the function is asked again", async () => {
  const token = vi.fn().mockReturnValueOnce({ access_token: "user:1" }).mockReturnValue("user:1");
  const onError = vi.fn();
  await reach((await forum()).open({ token, onError }), "online");
  expect(onError.mock.calls).toMatchObject([[{ message: expect.stringContaining("must be a string") }, undefined]]);
});

test("storage that never answers holds up neither the connection, nor signing out, nor closing", async () => {
  const { open } = await forum();
  const onError = vi.fn();
  const store = open({ token: "user:1", persist: { load: never, update: never }, onError, socket });
  await post(store, "works");
  await store.setToken(null);
  await store.close();
  expect(onError.mock.calls[0]![0].message).toContain("storage");
});

test.each([
  ["fails", failing],
  ["never answers", never],
])("P6: saved writes are read again after storage %s", async (_, broken) => {
  const { open, relay, sql } = await forum();
  const storage = inMemory();
  relay.goDown();
  const first = open({ token: "user:1", persist: storage });
  void post(first, "saved");
  await reach(first, "offline");
  await first.close();

  relay.up = true;
  const load = vi.fn(storage.load).mockImplementationOnce(broken);
  open({ token: "user:1", persist: { ...storage, load }, onError() {}, socket });
  await expect.poll(() => sql`SELECT id FROM posts WHERE body = 'saved'`).toHaveLength(1);
});

test.each([
  ["fails", failing],
  ["never answers", never],
])("the map and the queue are saved again after storage %s", async (_, broken) => {
  const { open, relay } = await forum();
  const storage = inMemory();
  const update = vi.fn<Persistence["update"]>(broken);
  const onError = vi.fn();
  const store = open({ token: "user:1", persist: { ...storage, update }, onError, socket });
  await store.fetch({ posts: [4] });
  relay.refuse = ({ event }) => event === "mutate" && "unavailable";
  void post(store, "queued");
  await expect.poll(() => update.mock.calls.length).toBeGreaterThan(2);
  update.mockImplementation(storage.update);
  await expect.poll(storage.text).toContain("queued");
  await expect.poll(storage.text).toContain("hush");
  expect(onError).toHaveBeenCalledOnce();
});

test.each(["{", '["nothing",{"id":1}]'])("P6: a damaged saved row, %s, costs the map and no write", async (damaged) => {
  const { open, relay, sql } = await forum();
  const persist = inMemory();
  const first = open({ token: "user:1", persist });
  await first.fetch({ posts: [4] });
  relay.goDown();
  await reach(first, "offline");
  void post(first, "saved");
  await first.close();
  persist.entries.set("map/row/posts\n4", damaged);

  relay.up = true;
  const onError = vi.fn();
  const store = open({ token: "user:1", persist, onError });
  await expect.poll(() => sql`SELECT id FROM posts WHERE body = 'saved'`).toHaveLength(1);
  expect((await store.fetch({ posts: [4] })).posts).toMatchObject([{ body: "hush" }]);
  expect(onError).toHaveBeenCalledOnce();
});

test.each(["join", "resume", "fetch", "watch", "mutate"])("a %s that gets no reply is sent again", async (lost) => {
  const { open, relay } = await forum();
  relay.lose = ({ event }) => event === lost && relay.sent(lost).length === 1;
  const store = open({ token: "user:1", socket });
  const list = record(store.watch("posts", { per_page: 1 }));
  const calls = Promise.all([store.fetch({ posts: [2] }), post(store, "new")]);
  await expect.poll(() => relay.sent(lost).length).toBeGreaterThan(1);
  await calls;
  await expect.poll(() => bodies(list.last())).toEqual(["a"]);
});

test("a handshake that gets no reply is tried again", async () => {
  const server = await scriptedServer();
  let handshakes = 0;
  server.io.use((_, accept) => {
    handshakes++;
    if (handshakes > 1) accept();
  });
  const status = record(openStore(server.url, { socket }).status());
  await expect.poll(() => status.values).toEqual(["connecting", "offline", "online"]);
});

test("a join that stays unavailable ends in offline, and the token is asked for again", async () => {
  const { open, relay } = await forum();
  relay.refuse = () => "unavailable";
  const token = vi.fn(() => "user:1");
  const status = record(open({ token, socket }).status());
  await expect.poll(() => token.mock.calls.length).toBeGreaterThan(1);
  relay.refuse = () => false;
  await expect.poll(() => status.values).toEqual(["connecting", "offline", "online"]);
});

test("a request that always takes longer than the timeout is given more time", async () => {
  const server = await scriptedServer();
  server.io.on("connection", (client) =>
    client.on("fetch", (_, reply) =>
      setTimeout(() => reply({ status: "ok", response: { users: [{ id: 1 }] }, cursor: "c" }), 600),
    ),
  );
  expect(await openStore(server.url, { socket }).fetch({ users: [1] })).toEqual({ users: [{ id: 1 }] });
});

test.each([
  ["disconnects the socket", (client) => client.disconnect()],
  ["closes the transport", (client) => client.conn.close()],
  [
    "says why and disconnects",
    (client) => client.emit("end", { reason: "unavailable", message: "" }) && client.disconnect(true),
  ],
])("P4: when the server %s, the client reconnects and resumes", async (_, drop) => {
  const server = await scriptedServer();
  server.handlers.fetch = () => ({ status: "ok", response: { users: [{ id: 1, name: "old" }] }, cursor: "c1" });
  server.handlers.resume = () => ({
    status: "ok",
    response: { cursor: "c2", patch: { users: [{ id: 1, name: "new" }] } },
    watches: [],
  });
  const store = openStore(server.url);
  await store.fetch({ users: [1] });
  drop(server.socket);
  await expect.poll(() => store.get("users", 1)?.name).toBe("new");
  expect(server.received("resume")).toMatchObject([{ cursor: "c1", has: { users: [1] } }]);
});

test("socket.path reaches a server at another path", async () => {
  const server = await scriptedServer("/sync");
  await reach(openStore(server.url, { socket: { path: "/sync" } }), "online");
  expect(server.received("join")).toHaveLength(1);
});
