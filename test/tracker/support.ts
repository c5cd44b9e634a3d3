import type { Hono } from "hono";
import { onTestFinished } from "vitest";
import { serveTracker } from "../../examples/tracker/serve.ts";
import { connectSql, newDatabase } from "../support/database.ts";

/** The tracker in this process, by default on a new database with the demo content. */
export async function openTracker({ pages, ...given }: { pages?: Hono; database?: string } = {}) {
  const database = given.database ?? (await newDatabase());
  const server = await serveTracker({ database, port: 0, log: "silent", signals: false }, pages);
  onTestFinished(() => server.close());
  return { server, database, url: server.url, sql: await connectSql(database) };
}
