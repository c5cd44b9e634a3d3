import { once } from "node:events";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { post, rawSocket, serveTransports } from "./support.ts";

const TRANSPORTS = [
  {
    path: "/socket/websocket?vsn=2.0.0&token=TOKEN",
    protocol: undefined,
    hello: (_: string) => ["1", "1", "store:fetch", "phx_join", {}],
    read: (id: number) => ["1", id, "store:fetch", "fetch", { posts: [1] }],
    ended: 1008,
  },
  {
    path: "/graphql",
    protocol: "graphql-transport-ws",
    hello: (token: string) => ({ type: "connection_init", payload: { authorization: `Bearer ${token}` } }),
    read: (id: number) => ({ type: "subscribe", id: `${id}`, payload: { query: "{ post(id: 1) { body } }" } }),
    ended: 4403,
  },
];

describe.each(TRANSPORTS)("$path", ({ path, protocol, hello, read, ended }) => {
  async function enter(url: string, token = "user:1", options = {}) {
    const client = await rawSocket(url + path.replace("TOKEN", token), protocol, options);
    client.send(hello(token));
    await client.next();
    return client;
  }

  test("a page from another origin is refused", async () => {
    const { url } = await serveTransports();
    await expect(enter(url, "user:1", { origin: "https://other.example" })).rejects.toThrow("403");
  });

  test("P7: a message over the limit closes the socket", async () => {
    const { url, server } = await serveTransports({ limits: { messageBytes: 1000 } });
    const { send, closed } = await enter(url);
    send("x".repeat(1000));
    expect((await closed)[0]).toBe(1009);
    await expect.poll(() => server.stats().connections).toBe(0);
  });

  test("P7: events over the rate are refused", async () => {
    const { url } = await serveTransports({ limits: { eventsPerSecond: 5 } });
    const { send, messages } = await enter(url);
    for (let id = 2; id < 50; id++) send(read(id));
    await expect.poll(() => JSON.stringify(messages)).toContain("rate_limited");
  });

  test("P7: a client that stops reading is dropped", async () => {
    const { url, sql, server } = await serveTransports({ limits: { unsentBytes: 100_000 } });
    await sql(`UPDATE posts SET body = '${"x".repeat(200_000)}' WHERE id = 1`);
    const { socket, send } = await enter(url);
    socket.pause();
    for (let id = 2; id < 200; id++) send(read(id));
    await expect.poll(() => server.stats()).toMatchObject({ dropped: 1, connections: 0 });
  });

  test("P7: a silent client is dropped, and one that answers pings stays", async () => {
    vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
    onTestFinished(() => void vi.useRealTimers());
    const { url } = await serveTransports();
    const [silent, alive] = [await enter(url, "user:1", { autoPong: false }), await enter(url)];
    vi.advanceTimersByTime(30_000);
    await once(alive.socket, "ping");
    // The server answers this ping after it has read the pong before it.
    alive.socket.ping();
    await once(alive.socket, "pong");
    vi.advanceTimersByTime(30_000);
    expect((await silent.closed)[0]).toBe(1006);
    alive.send(read(2));
    expect(JSON.stringify(await alive.next())).toContain('"body":"a"');
  });

  test("P5: a socket ends with its token, or when the app ends its viewer", async () => {
    const { url, server } = await serveTransports();
    const kicked = await enter(url, "user:2");
    server.disconnect(2);
    expect((await kicked.closed)[0]).toBe(ended);
    const expiring = await enter(url, `user:1:${Date.now() + 1500}`);
    expect(await expiring.closed).toEqual([ended, "the token has expired"]);
  });
});

test("P7: HTTP has the same origin check and size limit", async () => {
  const { url } = await serveTransports({ limits: { messageBytes: 1000 } });
  const foreign = await fetch(`${url}/graphql?query={tags{name}}`, { headers: { origin: "https://other.example" } });
  expect(foreign.status).toBe(403);
  expect((await post(url, "{ tags { name } }", { variables: { x: "x".repeat(1000) } })).status).toBe(413);
});
