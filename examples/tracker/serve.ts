import { readFile } from "node:fs/promises";
import { getRequestListener } from "@hono/node-server";
import { Hono } from "hono";
import { serve, type ServeOptions } from "replenish/server";
import { buildPages } from "../pages.ts";
import { app } from "./app/index.ts";
import { addDemoContent } from "./demo.ts";

export async function buildTrackerPages() {
  const folder = `${import.meta.dirname}/page`;
  const worker = await readFile(`${folder}/service-worker.js`, "utf8");
  return new Hono()
    .get("/service-worker.js", (c) => c.body(worker, 200, { "content-type": "text/javascript" }))
    .route("/", await buildPages(folder));
}

export async function serveTracker(options: ServeOptions, pages = new Hono()) {
  const listener = getRequestListener(pages.fetch);
  const server = await serve(app, {
    // This makes the tables, and drops columns that the entities lack: give it a database of its own.
    synchronize: true,
    // The demo sign-in keeps nobody out, so answer only pages of this machine.
    hosts: ["127.0.0.1", "localhost"],
    handler: (request, response) => void listener(request, response),
    ...options,
  });
  await server.transaction(({ db }) => addDemoContent(db));
  return server;
}
