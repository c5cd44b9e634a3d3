import type { IncomingMessage, RequestListener, Server, ServerResponse } from "node:http";
import type { Duplex } from "node:stream";
import type { UpgradeListener } from "./transport.ts";

const REFUSED = "This origin or host is not allowed.\n";

function find<L>(listeners: ReadonlyMap<string, L>, { url = "" }: IncomingMessage): L | undefined {
  const [path = ""] = url.split("?", 1);
  for (const [route, listener] of listeners)
    if (route.endsWith("/") ? path.startsWith(route) : path === route) return listener;
  return undefined;
}

function refuseUpgrade(socket: Duplex, status: string): void {
  socket.on("error", () => {});
  socket.end(`HTTP/1.1 ${status}\r\nConnection: close\r\nContent-Length: 0\r\n\r\n`, () => socket.destroy());
}

/** Takes Replenish's paths out of an HTTP server's traffic, and leaves the rest to the server's own listeners. */
export class Router {
  readonly routes = new Map<string, RequestListener>();
  readonly upgrades = new Map<string, UpgradeListener>();
  readonly #allows: (request: IncomingMessage) => boolean;

  constructor(allows: (request: IncomingMessage) => boolean) {
    this.#allows = allows;
  }

  /** Gives the function that detaches it. */
  attach(server: Server): () => void {
    // Wrapping `emit`, rather than the listeners, also covers those that a framework adds later.
    const emit = server.emit.bind(server) as (event: string, ...rest: unknown[]) => boolean;
    let attached = true;
    server.emit = ((event: string, ...rest: unknown[]) => {
      if (attached && event === "request" && this.#request(...(rest as Parameters<RequestListener>))) return true;
      if (attached && event === "upgrade" && this.#upgrade(...(rest as Parameters<UpgradeListener>))) return true;
      return emit(event, ...rest);
    }) as Server["emit"];
    // Node emits upgrades only while someone listens for them, and then leaves each socket open.
    const unclaimed: UpgradeListener = (_, socket) =>
      server.listenerCount("upgrade") === 1 && refuseUpgrade(socket, "404 Not Found");
    server.on("upgrade", unclaimed);
    return () => {
      attached = false;
      server.off("upgrade", unclaimed);
    };
  }

  #request(request: IncomingMessage, response: ServerResponse): boolean {
    const listener = find(this.routes, request);
    if (!listener) return false;
    const {
      origin,
      "access-control-request-method": preflight,
      "access-control-request-headers": headers,
    } = request.headers;
    if (!this.#allows(request)) {
      response.writeHead(403, { "content-type": "text/plain" }).end(REFUSED);
      return true;
    }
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
    } else listener(request, response);
    return true;
  }

  #upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): boolean {
    const listener = find(this.upgrades, request);
    if (!listener) return false;
    if (this.#allows(request)) listener(request, socket, head);
    else refuseUpgrade(socket, "403 Forbidden");
    return true;
  }
}
