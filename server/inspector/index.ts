// Serves the inspector's built page, and the figures that it shows.
import { existsSync, readFileSync } from "node:fs";
import type { IncomingMessage, ServerResponse } from "node:http";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { ReplenishError } from "../../shared/errors.ts";
import type { Host, Transport } from "../transports/transport.ts";

const FILES = [
  ["/inspector", "index.html", "text/html"],
  ["/inspector/inspector.js", "inspector.js", "text/javascript"],
  ["/inspector/inspector.css", "inspector.css", "text/css"],
] as const;

const POLICY = "default-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

function send(response: ServerResponse, status: number, type: string, body: string | Buffer): void {
  response
    .writeHead(status, {
      "content-type": `${type}; charset=utf-8`,
      "content-security-policy": POLICY,
      "x-content-type-options": "nosniff",
      "cache-control": "no-store",
    })
    .end(body);
}

/** The figures are for those whom the app lets join the store. */
async function stats({ sync, log }: Host, request: IncomingMessage, response: ServerResponse): Promise<void> {
  const token = /^Bearer (.+)$/.exec(request.headers.authorization ?? "")?.[1];
  try {
    await sync.authenticator.authenticate(token);
    send(response, 200, "application/json", JSON.stringify(sync.stats()));
  } catch (error) {
    if (!(error instanceof ReplenishError)) log.error({ err: error }, "a request failed");
    const refused = error instanceof ReplenishError && error.reason === "unauthorized";
    send(response, refused ? 401 : 503, "text/plain", refused ? "Unauthorized\n" : "Unavailable\n");
  }
}

/** Throws if the page has not been built. */
export function inspector(): Transport {
  const root = dirname(createRequire(import.meta.url).resolve("replenish/package.json"));
  const folder = join(root, "dist", "inspector");
  if (!existsSync(folder)) throw new Error("the inspector has not been built: run `npm run build`");
  const files = FILES.map(([path, file, type]) => ({ path, type, body: readFileSync(join(folder, file)) }));
  return {
    "~mount"(host) {
      for (const { path, type, body } of files) {
        // `resolvePath` allows no character that means anything in HTML.
        const filled = type === "text/html" ? body.toString().replace("SOCKET_PATH", host.socketPath) : body;
        host.route(path, (_, response) => send(response, 200, type, filled));
      }
      host.route("/inspector/stats", (request, response) => void stats(host, request, response));
      // Routes are tried in order, and this one takes all that lies below it.
      host.route("/inspector/*", ({ url = "" }, response) =>
        url.split("?", 1)[0] === "/inspector/"
          ? void response.writeHead(302, { location: "/inspector" }).end()
          : send(response, 404, "text/plain", "Not found\n"),
      );
      return () => {};
    },
  };
}
