// Socket.IO's path, and whether the app's HTTP server has another Socket.IO server there.
import { IncomingMessage, ServerResponse, type Server } from "node:http";
import { Socket } from "node:net";
import { setImmediate as nextLoop } from "node:timers/promises";
import type { Logger } from "pino";

/** The path as clients request it, which is with a slash at its end. */
export function resolvePath(path: unknown = "/socket.io"): string {
  if (typeof path !== "string" || !/^(\/[\w.~@:+-]+)+\/?$/.test(path))
    throw new Error('`path` must be a URL path below the root, such as "/replenish"');
  return path.endsWith("/") ? path : `${path}/`;
}

// Engine.IO, which is under Socket.IO, leaves nothing on a server but listeners, and its path is private to them.
const isEngineStart = (listener: { name: string }): boolean => listener.name === "bound init";
const isEngineUpgrade = (listener: object): boolean =>
  Function.prototype.toString.call(listener).includes("destroyUpgrade");

/** Offers Engine.IO's listener an upgrade, and stops it as soon as it looks further than the URL. */
function takesUpgrade(listener: (...args: unknown[]) => void, url: string): boolean {
  const request = new Proxy(
    {},
    {
      get(_, property) {
        if (property === "url") return url;
        throw new Error("the path is taken");
      },
    },
  );
  try {
    listener(request, { on() {}, writable: false });
    return false;
  } catch {
    return true;
  }
}

/** Sends the server's listeners a request that Engine.IO refuses in words of its own. */
async function takesRequest(server: Server, url: string): Promise<boolean> {
  const request = Object.assign(new IncomingMessage(new Socket()), { method: "GET", url });
  request.push(null);
  const response = new ServerResponse(request);
  let taken = false;
  response.end = (body?: unknown) => {
    taken = typeof body === "string" && body.includes("Transport unknown");
    return response;
  };
  for (const listener of server.listeners("request")) listener.call(server, request, response);
  await nextLoop();
  return taken;
}

async function isTaken(server: Server, path: string): Promise<boolean> {
  const upgrades = server.listeners("upgrade").filter(isEngineUpgrade);
  if (upgrades.some((listener) => takesUpgrade(listener as () => void, path))) return true;
  // One that only polls has no upgrade listener. A request is the last resort, as the app's routes may see it.
  const somePollOnly = server.listeners("listening").filter(isEngineStart).length > upgrades.length;
  return somePollOnly && takesRequest(server, path);
}

const clash = (path: string): string =>
  `the HTTP server has a Socket.IO server of its own at ${path}: give Replenish another \`path\`, such as "/replenish", and give its clients the same as \`socket.path\``;

export async function requireFreePath(server: Server, path: string): Promise<void> {
  if (await isTaken(server, path)) throw new Error(clash(path));
}

/** Logs an error if the app attaches a Socket.IO server at the path later. Gives the function that stops looking. */
export function reportLaterClash(server: Server, path: string, log: Logger): () => void {
  async function check(): Promise<void> {
    // The rest of its listeners are added after this one.
    await nextLoop();
    if (await isTaken(server, path)) log.error(`${clash(path)}. Until then, Replenish gets that server's clients`);
  }
  function onNewListener(event: string, listener: { name: string }): void {
    if (event === "listening" && isEngineStart(listener))
      check().catch((error: unknown) => log.warn({ err: error }, "could not check the app's Socket.IO path"));
  }
  server.on("newListener", onNewListener);
  return () => void server.off("newListener", onNewListener);
}
