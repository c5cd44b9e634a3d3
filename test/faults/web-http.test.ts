// Joining an app's HTTP server changes nothing for the app.
import { once } from "node:events";
import { Agent, createServer, request, type RequestListener } from "node:http";
import { serve } from "replenish/server";
import { Server as SocketIoServer } from "socket.io";
import { io } from "socket.io-client";
import { expect, onTestFinished, test } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { app } from "../support/app.ts";
import { newDatabase } from "../support/database.ts";
import { serveSeeded } from "../support/server.ts";
import { openWire } from "../support/wire.ts";
import { recordedLog } from "./support/log.ts";

const H2C = { connection: "Upgrade, HTTP2-Settings", upgrade: "h2c", "http2-settings": "AAEAAEAAAAIAAAAB" };

const echo: RequestListener = async (incoming, response) => {
  const body = Buffer.concat(await incoming.toArray());
  response.end(`${incoming.method} ${incoming.url} ${incoming.headers.upgrade} ${body.length}`);
};

async function appServer(listener = echo) {
  const http = createServer(listener);
  await once(http.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void http.close().closeAllConnections());
  return { http, url: `http://127.0.0.1:${(http.address() as any).port}` };
}

async function attach(http, options = {}) {
  const database = await newDatabase();
  const server = await serve(app, {
    database,
    synchronize: true,
    server: http,
    signals: false,
    log: "silent",
    ...options,
  });
  onTestFinished(() => server.close());
  return server;
}

async function ask(url: string, options = {}, body?: string) {
  const [response] = await once(request(url, options).end(body), "response");
  return `${response.statusCode} ${Buffer.concat(await response.toArray()).toString()}`;
}

async function joins(url: string, options = {}) {
  const wire = await openWire(url, undefined, options);
  onTestFinished(() => wire.finish());
  return (await wire.join()).status === "ok";
}

async function greeting(url: string, options = {}) {
  const socket = io(url, { forceNew: true, ...options });
  onTestFinished(() => void socket.disconnect());
  return new Promise((resolve) => socket.once("hello", resolve));
}

test("P8: a request that offers h2c is answered as before, with its body, on a connection that stays open", async () => {
  const { http, url } = await appServer();
  let connections = 0;
  http.on("connection", () => connections++);
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  onTestFinished(() => agent.destroy());
  const both = async () => [
    await ask(`${url}/a?b`, { agent, headers: H2C }),
    await ask(`${url}/a`, { agent, headers: H2C, method: "POST" }, "x".repeat(300_000)),
  ];
  const before = await both();
  expect(before).toEqual(["200 GET /a?b h2c 0", "200 POST /a h2c 300000"]);
  http.keepAliveTimeout = 0;
  await attach(http);
  await both();
  const opened = connections;
  for (let round = 0; round < 12; round++) expect(await both()).toEqual(before);
  expect(connections).toBe(opened);
  expect(await joins(url)).toBe(true);
});

test("P8: `handler` and Replenish's own paths answer a request that offers h2c", async () => {
  const { url } = await serveSeeded({ handler: echo });
  expect(await ask(`${url}/a`, { headers: H2C })).toBe("200 GET /a h2c 0");
  expect(await ask(`${url}/healthz`, { headers: H2C })).toBe("200 ok\n");
  expect(await ask(`${url}/socket.io/?EIO=4&transport=polling`, { headers: H2C })).toMatch(/^200 0\{"sid"/);
});

test("P8: the app's upgrade and checkContinue listeners get what is theirs, whenever they come and go", async () => {
  const { http, url } = await appServer();
  http.on("checkContinue", (_, response) => response.writeHead(417).end("mine"));
  const sockets = new WebSocketServer({ server: http }).on("connection", (socket) => socket.close(1000, "mine"));
  await attach(http);
  const [, reason] = await once(new WebSocket(`${url.replace("http", "ws")}/chat`), "close");
  expect(String(reason)).toBe("mine");
  // Libraries close a socket that is not for them only if no other listener could take it.
  expect(http.listenerCount("upgrade")).toBe(1);
  expect(await ask(`${url}/healthz`, { headers: H2C })).toBe("200 ok\n");
  const expecting = { method: "POST", headers: { expect: "100-continue" } };
  expect([await ask(`${url}/a`, expecting), await ask(`${url}/healthz`, expecting)]).toEqual(["417 mine", "200 ok\n"]);
  sockets.close();
  http.removeAllListeners("upgrade");
  expect(await joins(url)).toBe(true);
});

test("P8: closing leaves the app's server as it was", async () => {
  const { http } = await appServer();
  const state = () => [Object.keys(http), http.eventNames().map((name) => [name, http.listenerCount(name)])];
  const before = state();
  await (await attach(http)).close();
  expect(state()).toEqual(before);
});

test("P8: it says at start that it takes /healthz from the app's server, unless `health` is given", async () => {
  const [silent, told] = [recordedLog(), recordedLog()];
  await attach((await appServer()).http, { log: told.log });
  await attach((await appServer()).http, { log: silent.log, health: false });
  expect(told.matching(/\/healthz.*`health`/)).toHaveLength(1);
  expect(silent.matching(/healthz/)).toEqual([]);
});

test.each([[["polling", "websocket"]], [["polling"]]])(
  "P8: beside the app's Socket.IO server on %j, `serve` refuses its path and works at another",
  async (transports: any) => {
    const { http, url } = await appServer();
    new SocketIoServer(http, { transports }).on("connection", (socket) => socket.emit("hello", "mine"));
    await expect(attach(http)).rejects.toThrow(/Socket.IO server of its own.*`path`/);
    await attach(http, { path: "/live" });
    expect(await greeting(url)).toBe("mine");
    expect(await joins(url, { path: "/live" })).toBe(true);
    expect(await joins(url, { path: "/live/", transports: ["polling"] })).toBe(true);
    expect(await ask(`${url}/live/scores`)).toBe("200 GET /live/scores undefined 0");
  },
);

test("P8: the app's Socket.IO server at another path is left alone, and one that comes later at ours is reported", async () => {
  const seen: unknown[] = [];
  const { http, url } = await appServer((incoming, response) => void response.end(String(seen.push(incoming.url))));
  new SocketIoServer(http, { path: "/socket.io/chat" }).on("connection", (socket) => socket.emit("hello", "mine"));
  const { log, matching } = recordedLog();
  await attach(http, { log });
  expect(await greeting(url, { path: "/socket.io/chat" })).toBe("mine");
  expect([seen, matching(/`path`/)]).toEqual([[], []]);
  new SocketIoServer().attach(http);
  await expect.poll(() => matching(/Socket.IO server of its own.*`path`/)).toHaveLength(1);
});

test.each(["live", "/", "/a?b", '/"', 7])("the path %j is refused", async (path: any) => {
  await expect(serveSeeded({ path })).rejects.toThrow("`path` must be a URL path");
});

test("a refused origin is logged once, with the option to set, and made-up ones cannot flood the log", async () => {
  const { log, matching } = recordedLog();
  const { url } = await serveSeeded({ log });
  const from = (origin: string) => ask(`${url}/socket.io/?EIO=4&transport=polling`, { headers: { origin } });
  await from("https://mine.example");
  await expect(joins(url, { extraHeaders: { origin: "https://mine.example" } })).rejects.toThrow();
  expect(matching(/`origins`/)).toEqual([expect.stringContaining("https://mine.example")]);
  for (let n = 0; n < 60; n++) await from(`https://${n}.example`);
  expect(matching(/`origins`/).length).toBeLessThan(25);
});
