import { getRequestListener } from "@hono/node-server";
import { serve } from "replenish/server";
import { buildPages } from "../pages.ts";
import { app } from "./app.ts";

const pages = getRequestListener((await buildPages(`${import.meta.dirname}/page`)).fetch);

const server = await serve(app, {
  database: process.env.DATABASE_URL ?? "todos.sqlite",
  port: Number(process.env.PORT ?? 4000),
  synchronize: true,
  handler: (request, response) => void pages(request, response),
});
console.log(`Open ${server.url} in two windows.`);
