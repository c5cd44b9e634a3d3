import { pino } from "pino";
import { defineApp, resource, type ServeOptions } from "replenish/server";
import { EntitySchema } from "typeorm";
import { connectSql, newDatabase } from "./database.ts";
import { serveApp } from "./server.ts";

/** An entity whose key is its first column. A column is given by its type, or by its options. */
export function entity(name: string, columns: Record<string, any>, relations: Record<string, any> = {}) {
  const options = Object.entries(columns).map(([field, given], i) => [
    field,
    { ...(typeof given === "object" ? given : { type: given }), primary: i === 0 },
  ]);
  return new EntitySchema<any>({ name, tableName: name, columns: Object.fromEntries(options), relations });
}

/** A resource with all of an entity's columns, which anyone may read unless `options` says otherwise. */
export const published = (schema: EntitySchema<any>, options: object = {}) =>
  resource(schema, { fields: Object.keys(schema.options.columns), read: true, ...options });

/** Serves an app on tables that plain SQL made, whatever its entities say. A token `user:7` is the viewer 7. */
export async function serveExisting(statements: string[], app: any, options: Partial<ServeOptions> = {}) {
  const database = await newDatabase();
  const sql = await connectSql(database);
  for (const statement of statements) await sql(statement);
  const logged: any[] = [];
  const log = pino({ level: "warn" }, { write: (line) => void logged.push(JSON.parse(line)) });
  const defined = defineApp({ authenticate: (token) => ({ id: Number(token.slice(5)) }), ...app });
  const world = await serveApp(defined, { database, synchronize: false, log, ...options });
  const reader = await world.client();
  return Object.assign(world, {
    /** What the server has logged, from warnings up. */
    logged,
    /** A signed-out client. */
    reader,
    /** The keys that a query gives. */
    async ids(name: string, query: object = {}) {
      const { result, watch } = await reader.ok("watch", { resource: name, ...query });
      await reader.ok("unwatch", { watch });
      return result.ids;
    },
    /** The keys that a sorted query gives when it is paged one row at a time. */
    async walk(name: string, sort: string[]) {
      const keys: unknown[] = [];
      for (let after: string | undefined; after !== null && keys.length < 50;) {
        const { result } = await reader.watch({ resource: name, sort, limit: 1, after });
        keys.push(...result.ids);
        after = result.next;
      }
      return keys;
    },
  });
}
