import { getRequestListener } from "@hono/node-server";
import { Hono } from "hono";
import { bodyLimit } from "hono/body-limit";
import { HTTPException } from "hono/http-exception";
import { ReplenishError, serve, type ServeOptions } from "replenish/server";
import { accountRoutes } from "./accounts/routes.ts";
import { authenticate } from "./accounts/sessions.ts";
import { forumApp } from "./app/index.ts";
import { migrations } from "./data/migrations.ts";
import { doors } from "./doors.ts";

const STATUS = {
  bad_request: 400,
  unauthorized: 401,
  not_joined: 400,
  forbidden: 403,
  not_found: 404,
  too_large: 413,
  invalid: 422,
  rate_limited: 429,
  internal: 500,
  unavailable: 503,
} as const;

export async function serveForum(options: Pick<ServeOptions, "database" | "port" | "host" | "signals">) {
  const http = new Hono().use(bodyLimit({ maxSize: 1_000_000 })).onError((error, c) => {
    if (error instanceof HTTPException) return error.getResponse();
    if (error instanceof ReplenishError)
      return c.json({ reason: error.reason, message: error.message, errors: error.errors }, STATUS[error.reason]);
    console.error(error.stack);
    return c.json({ reason: "internal", message: "the server failed" }, 500);
  });
  // Hono takes no routes after its first request, and the routes need the server.
  let ready = false;
  const handler = getRequestListener((request, env) =>
    ready ? http.fetch(request, env) : new Response(null, { status: 503 }),
  );
  const server = await serve(forumApp(authenticate), {
    ...options,
    migrations,
    transports: doors,
    handler: (request, response) => void handler(request, response),
  });
  http.route("/api", accountRoutes(server));
  ready = true;
  return server;
}
