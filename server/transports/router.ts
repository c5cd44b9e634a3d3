import type { IncomingMessage, RequestListener, ServerResponse } from "node:http";
import type { Duplex } from "node:stream";
import type { RequestTaker } from "./attach.ts";
import type { UpgradeListener } from "./transport.ts";

const REFUSED = "This origin or host is not allowed.\n";

function find<L>(listeners: ReadonlyMap<string, L>, { url = "" }: IncomingMessage): L | undefined {
  const [path = ""] = url.split("?", 1);
  for (const [route, listener] of listeners)
    if (route.endsWith("/*") ? path.startsWith(route.slice(0, -1)) : path === route) return listener;
  return undefined;
}

/** Replenish's paths, each behind the origin check. They are tried in the order they were added. */
export class Router implements RequestTaker {
  readonly routes = new Map<string, RequestListener>();
  readonly upgrades = new Map<string, UpgradeListener>();
  readonly #allows: (request: IncomingMessage) => boolean;

  constructor(allows: (request: IncomingMessage) => boolean) {
    this.#allows = allows;
  }

  takesRequest(request: IncomingMessage): boolean {
    return find(this.routes, request) !== undefined;
  }

  takesUpgrade(request: IncomingMessage): boolean {
    return request.headers.upgrade?.toLowerCase() === "websocket" && find(this.upgrades, request) !== undefined;
  }

  request(request: IncomingMessage, response: ServerResponse): void {
    const {
      origin,
      "access-control-request-method": preflight,
      "access-control-request-headers": headers,
    } = request.headers;
    if (!this.#allows(request)) return void response.writeHead(403, { "content-type": "text/plain" }).end(REFUSED);
    if (origin !== undefined) {
      response
        .setHeader("access-control-allow-origin", origin)
        .setHeader("access-control-allow-credentials", "true")
        .setHeader("vary", "origin");
    }
    if (request.method === "OPTIONS" && preflight) {
      response
        .writeHead(204, { "access-control-allow-methods": "GET, POST", "access-control-allow-headers": headers ?? "" })
        .end();
    } else find(this.routes, request)!(request, response);
  }

  upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void {
    if (this.#allows(request)) return find(this.upgrades, request)!(request, socket, head);
    socket.on("error", () => {});
    socket.end("HTTP/1.1 403 Forbidden\r\nConnection: close\r\nContent-Length: 0\r\n\r\n", () => socket.destroy());
  }
}
