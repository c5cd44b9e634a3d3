// Takes some of an HTTP server's requests, and leaves all others to be handled as if Replenish were not there.
import type { IncomingMessage, Server, ServerResponse } from "node:http";
import type { Duplex } from "node:stream";
import { Server as TlsServer } from "node:tls";

export interface RequestTaker {
  /** Whether it answers this as an ordinary request. */
  takesRequest(request: IncomingMessage): boolean;
  /** Whether it accepts or refuses this upgrade. */
  takesUpgrade(request: IncomingMessage): boolean;
  request(request: IncomingMessage, response: ServerResponse): void;
  upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void;
}

/** The methods that are wrapped. The last is there from Node 22.21 on. */
interface ServerHooks {
  emit: (event: string, ...rest: unknown[]) => boolean;
  listenerCount: (event: string, ...rest: unknown[]) => number;
  shouldUpgradeCallback?: (request: IncomingMessage) => boolean;
}

/** Replaces a method, and gives the function that undoes that, even if someone has wrapped the replacement since. */
function wrap<Name extends keyof ServerHooks>(
  server: Server,
  name: Name,
  replace: (original: NonNullable<ServerHooks[Name]>) => NonNullable<ServerHooks[Name]>,
): () => void {
  const methods = server as unknown as Record<Name, (...args: unknown[]) => unknown>;
  const [before, wasOwn] = [methods[name], Object.hasOwn(server, name)];
  const original = before.bind(server);
  let current = replace(original as never) as typeof original;
  const wrapper = (...args: unknown[]) => current(...args);
  methods[name] = wrapper;
  return () => {
    current = original;
    if (methods[name] !== wrapper) return;
    if (wasOwn) methods[name] = before;
    else delete methods[name];
  };
}

/** While this is set, servers say that nobody listens for upgrades. */
let declining = false;

/**
 * Has the server read an upgrade request again, as an ordinary one. Before `shouldUpgradeCallback`, Node takes every
 * `Upgrade` header for an upgrade once anyone listens for any, and by then has taken its parser off the socket.
 */
function declineUpgrade(server: Server, request: IncomingMessage, socket: Duplex, head: Buffer): void {
  const { method, url, httpVersion, rawHeaders } = request;
  const headers = rawHeaders.map((text, i) => (i % 2 === 0 ? `${text}:` : `${text}\r\n`)).join("");
  const start = Buffer.from(`${method} ${url} HTTP/${httpVersion}\r\n${headers}\r\n`, "latin1");
  // The first listener is Node's own, which gives the socket a parser. The app's have seen this socket already.
  const [addParser] = server.listeners(server instanceof TlsServer ? "secureConnection" : "connection");
  addParser!.call(server, socket);
  declining = true;
  try {
    socket.emit("data", Buffer.concat([start, head]));
  } finally {
    declining = false;
  }
}

/**
 * Wraps the server's methods instead of adding listeners, so it does not matter which listeners the app adds or
 * removes, or when. Gives the function that detaches it.
 */
export function attach(server: Server, taker: RequestTaker): () => void {
  const hooks = server as unknown as ServerHooks;
  const listenerCount = hooks.listenerCount.bind(server);
  /** An upgrade that is only offered, such as `h2c`, is passed over unless the app would have got it. */
  const isForApp = (request: IncomingMessage) => listenerCount("upgrade") > 0 && !taker.takesRequest(request);

  /** Whether the event has been dealt with. */
  function intercept(event: string, args: unknown[]): boolean {
    if (event === "request" || event === "checkContinue") {
      const [request, response] = args as [IncomingMessage, ServerResponse];
      if (!taker.takesRequest(request)) return false;
      if (event === "checkContinue") response.writeContinue();
      taker.request(request, response);
      return true;
    }
    if (event !== "upgrade") return false;
    const [request, socket, head] = args as [IncomingMessage, Duplex, Buffer];
    if (taker.takesUpgrade(request)) taker.upgrade(request, socket, head);
    else if (hooks.shouldUpgradeCallback || isForApp(request)) return false;
    else declineUpgrade(server, request, socket, head);
    return true;
  }

  const undo = [
    wrap(
      server,
      "emit",
      (emit) =>
        (event, ...rest) =>
          intercept(event, rest) || emit(event, ...rest),
    ),
    // Node emits upgrades only while it counts a listener for them.
    wrap(server, "listenerCount", (count) => (event, ...rest) => {
      if (event !== "upgrade" || rest.length > 0) return count(event, ...rest);
      return declining ? 0 : Math.max(1, count(event));
    }),
  ];
  if (hooks.shouldUpgradeCallback) {
    undo.push(
      wrap(
        server,
        "shouldUpgradeCallback",
        (should) => (request) => taker.takesUpgrade(request) || (isForApp(request) && should(request)),
      ),
    );
  }
  return () => undo.forEach((step) => step());
}
