// Servers and stores of any version, which are closed after the test.
import * as client from "replenish/client";
import * as server from "replenish/server";
import { onTestFinished } from "vitest";
import { connectSql, newDatabase } from "../../support/database.ts";
import { appOf, SEED } from "./app.ts";
import type { Library } from "./build.ts";
import { QUICK_RECONNECT } from "./client.ts";

export const today: Library = { server, client };

export async function startServer(library: Library, database: string, more: Partial<server.ServeOptions> = {}) {
  const started = await library.server.serve(appOf(library), { database, port: 0, signals: false, ...more });
  onTestFinished(() => started.close());
  return started;
}

/** A server on a new database with the seed rows, and an outside writer's connection. */
export async function startSeeded(library: Library) {
  const database = await newDatabase();
  const started = await startServer(library, database, { synchronize: true });
  const sql = await connectSql(database);
  for (const statement of SEED) await sql(statement);
  return { server: started, database, sql };
}

/** A store of user 1, unless `options` has another token. */
export function openStore(library: Library, url: string, options: client.ConnectOptions = {}) {
  const store = library.client.connect(url, { token: "user:1", socket: QUICK_RECONNECT, ...options });
  onTestFinished(() => store.close());
  return store;
}
