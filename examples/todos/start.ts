import { getRequestListener } from "@hono/node-server";
import { serve } from "replenish/server";
import { buildPages } from "../pages.ts";
import { app } from "./app.ts";

const pages = getRequestListener((await buildPages(`${import.meta.dirname}/page`)).fetch);

const server = await serve(app, {
  database: process.env.TODOS_FILE ?? "todos.sqlite",
  port: Number(process.env.PORT ?? 4001),
  // This makes the tables, and drops columns that the entities lack: give it a file of its own.
  synchronize: true,
  handler: (request, response) => void pages(request, response),
});
console.log(`Open ${server.url} in two windows.`);
