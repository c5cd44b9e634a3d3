// What each database must supply. The rest of this folder is the same for both.
import type { Capture } from "./capture/capture-driver.ts";
import type { Dialect } from "./dialect.ts";
import type { Notifications } from "./postgres/notifications.ts";
import type { ListDialect } from "./read/list-dialect.ts";
import type { DriverEvents, ReadDriver } from "./read/read-driver.ts";
import type { TimeZone } from "./schema/time-zone.ts";
import type { SqlConnection } from "./sql-connection.ts";
import type { WriteDriver } from "./write/write-driver.ts";

/** The server's limits and settings that bear on the database. */
export interface DatabaseLimits {
  queryMs: number;
  mutationMs: number;
  retentionMs: number;
  /** The `directUrl` option of `serve`. */
  directUrl?: string;
  /** The `pool` option of `serve`. */
  pool?: { reads?: number; writes?: number };
  /** The app's `name`, which keeps its mutation ids apart from other apps'. */
  appName?: string;
  /** The zone of stored times that have none. Without it they are in UTC. */
  timeZone?: TimeZone;
}

export interface Driver {
  readonly dialect: Dialect;
  readonly listDialect: ListDialect;
  readonly capture: Capture;
  readonly reads: ReadDriver;
  readonly writes: WriteDriver;
  /** How servers reach each other, on PostgreSQL. It works once `start` has resolved. */
  readonly notifications?: Notifications;
  /** Runs `work` while no other server is setting up. */
  exclusively<T>(work: () => Promise<T>): Promise<T>;
  /** Runs `work` on a connection that takes no write lock. */
  inspect<T>(work: (connection: SqlConnection) => Promise<T>): Promise<T>;
  /**
   * On PostgreSQL, runs `work` on a connection that is in no transaction, and that is closed if `work` fails.
   * `patient` is the same connection, for a statement that may take any time.
   */
  borrow?<T>(work: (connection: SqlConnection, patient: SqlConnection) => Promise<T>): Promise<T>;
  /** Called once the change log exists. */
  start(events: DriverEvents): Promise<void>;
  /** If the database itself is at fault, why, in words that a client may see. */
  outage(error: unknown): string | undefined;
  close(): Promise<void>;
}
