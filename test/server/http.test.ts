import { once } from "node:events";
import { createServer, get } from "node:http";
import { serve } from "replenish/server";
import { expect, onTestFinished, test } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { app } from "../support/app.ts";
import { newDatabase } from "../support/database.ts";
import { serveSeeded } from "../support/server.ts";
import { openWire } from "../support/wire.ts";

test.each(["websocket", "polling"])("pages from other origins are refused unless allowed, on %s", async (transport) => {
  const { url } = await serveSeeded({ origins: ["https://friend.example/"] });
  const connects = (origin?) =>
    openWire(url, undefined, { transports: [transport], extraHeaders: origin && { origin } }).then(
      (wire) => wire.join().then(() => (wire.finish(), true)),
      () => false,
    );
  const origins = [undefined, url, "https://friend.example", "https://stranger.example", "http://127.0.0.1:1", "null"];
  expect(await Promise.all(origins.map(connects))).toEqual([true, true, true, false, false, false]);
});

test("an allowed origin gets CORS headers, and a host that is not listed is refused", async () => {
  const { url } = await serveSeeded({ origins: ["https://friend.example"], hosts: ["127.0.0.1"] });
  const response = await fetch(`${url}/socket.io/?EIO=4&transport=polling`, {
    headers: { origin: "https://friend.example" },
  });
  expect(response.headers.get("access-control-allow-origin")).toBe("https://friend.example");
  const [rebound] = await once(get(`${url}/healthz`, { headers: { host: "stranger.example" } }), "response");
  expect(rebound.resume().statusCode).toBe(403);
});

test("deltas reach a client that polls", async () => {
  const { url, sql } = await serveSeeded();
  const one = await openWire(url, undefined, { transports: ["polling"] });
  await one.join();
  await one.fetch({ posts: [1] });
  await sql`UPDATE posts SET body = 'é'`;
  await expect.poll(() => one.get("posts", 1).body).toBe("é");
  one.finish();
});

test("misuse gets a clear error or nothing, and the socket goes on working", async () => {
  const one = await (await serveSeeded()).socket();
  expect(await one.refused("fetch", { posts: [1] })).toEqual({
    reason: "not_joined",
    message: 'join "store:fetch" first',
  });
  expect(await one.refused("join", { topic: "home" })).toMatchObject({ reason: "not_joined" });
  expect(await one.refused("join", "store:fetch")).toMatchObject({ reason: "bad_request" });
  await one.join();
  for (const event of ["fetch", "error", "nonsense"]) one.socket.emit(event, { posts: [1] });
  for (const [event, payload, message] of [
    ["nonsense", {}, 'unknown event "nonsense"'],
    ["fetch", { nope: [1] }, 'unknown resource "nope"'],
    ["fetch", JSON.parse('{"constructor": [1]}'), 'unknown resource "constructor"'],
    ["fetch", { posts: 1 }, "posts: "],
    ["fetch", { posts: [1, null] }, "posts[1]: expected a key"],
    ["fetch", { posts: [[1, 2]] }, "posts[0]: a key of posts is one value"],
    ["fetch", { memberships: [1] }, "memberships[0]: a key of memberships is a list of category_id, user_id"],
    ["mutate", { name: "add_score" }, "id: "],
  ]) {
    expect(await one.refused(event, payload)).toEqual({
      reason: "bad_request",
      message: expect.stringContaining(message),
    });
  }
  expect(one.all("posts")).toEqual([]);
  await one.fetch({ posts: [1] });
  await one.ok("leave", { topic: "store:fetch" });
  expect(await one.refused("fetch", {})).toMatchObject({ reason: "not_joined" });
});

test("it attaches to the user's own server, and leaves that server's routes and sockets alone", async () => {
  const http = createServer();
  const server = await serve(app, {
    database: await newDatabase(),
    synchronize: true,
    server: http,
    signals: false,
    health: "/ready",
  });
  http.on("request", (request, response) => response.end(`mine: ${request.url}`));
  const echo = new WebSocketServer({ server: http, path: "/echo" }).on("connection", (socket) => socket.send("hello"));
  await once(http.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void (echo.close(), http.close(), http.closeAllConnections()));
  const text = async (path) => (await fetch(server.url + path)).text();

  const one = await openWire(server.url);
  await one.join();
  expect([await text("/healthz"), await text("/ready")]).toEqual(["mine: /healthz", "ok\n"]);
  const theirs = new WebSocket(`${server.url.replace("http", "ws")}/echo`);
  expect(String((await once(theirs, "message"))[0])).toBe("hello");
  theirs.close();

  await server.close();
  await expect.poll(() => one.socket.connected).toBe(false);
  expect(await text("/ready")).toBe("mine: /ready");
});

test("an unknown path gets 404, and an unknown upgrade is closed", async () => {
  const { url } = await serveSeeded();
  expect((await fetch(`${url}/metrics`)).status).toBe(404);
  const [error] = await once(new WebSocket(`${url.replace("http", "ws")}/elsewhere`), "error");
  expect(error.message).toContain("404");
});
