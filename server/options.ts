import type { Server as HttpServer, RequestListener } from "node:http";
import type { Logger } from "pino";
import type { DataSource, DataSourceOptions, MigrationInterface } from "typeorm";
import type { Schema } from "../shared/schema.ts";
import type { Viewer } from "./app/viewer.ts";
import type { Transaction } from "./database/write/transaction.ts";
import type { InspectorOptions } from "./inspector/index.ts";
import type { Limits } from "./limits.ts";
import type { Stats } from "./sync/sync-service.ts";
import type { Transport } from "./transports/transport.ts";

export interface ServeOptions {
  /** A SQLite file, a `postgres://` URL, or a DataSource or its options. Replenish opens connections of its own. */
  database: string | DataSource | DataSourceOptions;
  /**
   * A `postgres://` URL of the same database that bypasses a pooler in transaction mode. Each server opens one
   * connection to it, for presence and `disconnect` between servers. Default: none, and `database` is used.
   */
  directUrl?: string;
  /** TypeORM migrations to run at start, by one server at a time. */
  migrations?: readonly (new () => MigrationInterface)[];
  /** Let TypeORM create and alter tables to match the entities. It can drop columns, so keep it to development. */
  synchronize?: boolean;
  /** The IANA zone, such as `"Asia/Tokyo"`, of stored times that have none, for clients and mutations. Default UTC. */
  timeZone?: string;
  /** The most database connections for each job. They open on demand, and close when idle. */
  pool?: {
    /** For first answers and fetches, beside those that keep watches live. Default 8 on PostgreSQL, 2 on SQLite. */
    reads?: number;
    /** For mutations and transactions on PostgreSQL, where they run side by side. Default 10. */
    writes?: number;
  };
  /** Default 4000; 0 takes a free one. */
  port?: number;
  /** Default 127.0.0.1. */
  host?: string;
  /** Attach to this server instead of making one. Listening and closing it stay with you. */
  server?: HttpServer;
  /** Socket.IO's path. Clients pass the same as `socket.path`. Default `"/socket.io"`. */
  path?: string;
  /** Answers the HTTP requests that are not Replenish's. */
  handler?: RequestListener;
  /** Origins whose pages may connect, besides the server's own. `"*"` allows all. */
  origins?: readonly string[];
  /** The only host names that requests may be for. It keeps a page from reaching a local server through a name of its own. */
  hosts?: readonly string[];
  /** The path of the health check, or false for none. Default `"/healthz"`. */
  health?: string | false;
  limits?: Partial<Limits>;
  /** Further protocols on the same port. */
  transports?: readonly Transport[];
  /** Serve the inspector at `/inspector`. With `{queries: true}` it lists the costliest live queries. Default false. */
  inspector?: boolean | InspectorOptions;
  /** Serve Prometheus metrics at `/metrics`. */
  metrics?: boolean;
  /** A pino logger, or the level of one that writes to standard error. Default `"warn"`. */
  log?: Logger | "silent" | "error" | "warn" | "info" | "debug";
  /** Close on SIGTERM and SIGINT. Default true. */
  signals?: boolean;
}

export function checkDirectUrl(url: string | undefined, databaseType: string): string | undefined {
  if (url === undefined) return undefined;
  if (databaseType !== "postgres") throw new Error("`directUrl` is for PostgreSQL, and `database` is SQLite");
  if (!/^postgres(ql)?:\/\//.test(url)) throw new Error("`directUrl` must be a postgres:// URL");
  return url;
}

export function checkPool(pool: ServeOptions["pool"]): ServeOptions["pool"] {
  if (pool !== undefined && (typeof pool !== "object" || pool === null))
    throw new Error("`pool` must be an object, such as { reads: 8 }");
  for (const [name, size] of Object.entries(pool ?? {})) {
    if (name !== "reads" && name !== "writes") throw new Error(`there is no \`pool.${name}\`: give reads or writes`);
    if (size !== undefined && !(Number.isInteger(size) && size >= 1))
      throw new Error(`\`pool.${name}\` must be a whole number, at least 1`);
  }
  return pool;
}

export interface Server<S extends Schema = Schema> {
  /** Where it listens, as `http://host:port`. */
  readonly url: string;
  /** Runs a mutation as `viewer`. With an `id`, a repeat gives the first result. Throws `ReplenishError`. */
  mutate<N extends keyof S["mutations"] & string>(
    name: N,
    input: S["mutations"][N]["input"],
    options?: { viewer?: Viewer; id?: string },
  ): Promise<S["mutations"][N]["output"]>;
  transaction: Transaction;
  /** Ends all of one viewer's connections, on every server. Their clients may join again if their tokens still hold. */
  disconnect(viewerId: Viewer["id"]): void;
  stats(): Stats;
  /** Finishes the writes under way, then closes sockets and the database. */
  close(): Promise<void>;
}
