import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { Server, type Socket } from "socket.io";
import { onTestFinished } from "vitest";

const resources = {
  threads: { key: ["id"], fields: ["id", "title"], relations: { posts: { resource: "posts", many: true } } },
  posts: { key: ["id"], fields: ["id", "body"], relations: { user: { resource: "users", many: false } } },
  users: { key: ["id"], fields: ["id", "name"], relations: {} },
};

/** A Socket.IO server that says what a test tells it to. An event whose handler gives nothing gets no reply. */
export async function scriptedServer(path?: string) {
  const http = createServer();
  const io = new Server(http, { path });
  await once(http.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => io.close());

  const joined = (protocol = 1) => ({
    status: "ok",
    response: { protocol, resources },
    viewer: 1,
    limits: { message_bytes: 4_000_000, finders: 5000, retention_ms: 7 * 24 * 3600 * 1000 },
  });
  const handlers: Record<string, (payload: any) => unknown> = { join: () => joined() };
  const log: [event: string, payload: any][] = [];
  const server = {
    url: `http://127.0.0.1:${(http.address() as AddressInfo).port}`,
    io,
    joined,
    handlers,
    /** The latest client's. */
    socket: undefined as unknown as Socket,
    received: (event: string) => log.filter(([name]) => name === event).map(([, payload]) => payload),
  };
  io.on("connection", (socket) => {
    server.socket = socket;
    socket.onAny((event, payload, acknowledge) => {
      log.push([event, payload]);
      const reply = handlers[event]?.(payload);
      if (reply) acknowledge(reply);
    });
  });
  return server;
}
