// Apps on tables that a test makes by hand, as an existing database has them.
import { pino } from "pino";
import { defineApp, resource, type ServeOptions } from "replenish/server";
import { EntitySchema } from "typeorm";
import { connectSql, newDatabase } from "../support/database.ts";
import { serveApp } from "../support/server.ts";

/** Publishes the columns `id` and `name` of each table. */
export function appOn(...tables: string[]) {
  const publish = (name: string) => {
    const columns = { id: { type: "integer", primary: true }, name: { type: "text", nullable: true } } as const;
    const entity = new EntitySchema<any>({ name, tableName: name, columns });
    return [name, resource(entity, { fields: ["id", "name"], read: true })] as const;
  };
  return defineApp({ resources: Object.fromEntries(tables.map(publish)) });
}

export const ITEMS = "CREATE TABLE items (id integer PRIMARY KEY, name text)";

export async function databaseWith(...statements: string[]) {
  const database = await newDatabase();
  const sql = await connectSql(database);
  for (const statement of statements) await sql(statement);
  await sql.close();
  return database;
}

/** Serves an app with a client that watches all of `items`. `logged()` is what the server has warned of. */
export async function serveItems(database: string, app: any = appOn("items"), options: Partial<ServeOptions> = {}) {
  const messages: string[] = [];
  const log = pino({ level: "warn" }, { write: (line) => void messages.push(JSON.parse(line).msg) });
  const world = await serveApp(app, { database, synchronize: false, log, ...options });
  const viewer = await world.client();
  const list = await viewer.watch({ resource: "items", limit: 100 });
  return Object.assign(world, {
    viewer,
    names: () => list.result.ids.map((id) => viewer.get("items", id).name),
    logged: () => messages.join("\n"),
  });
}
