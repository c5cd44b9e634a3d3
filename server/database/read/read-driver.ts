// What each database supplies for reading.
import type { Bind } from "../dialect.ts";
import type { SqlConnection } from "../sql-connection.ts";

/** The reading connection, inside one snapshot. A position is text that names a place in this database's log. */
export interface ReadTransaction extends SqlConnection {
  readonly position: string;
  /** The SQL condition for the log entries after `position`, or undefined if the log does not go on from there. */
  after(position: string): Promise<((bind: Bind) => string) | "none" | undefined>;
  end(): Promise<void>;
}

export interface DriverEvents {
  /** Something may have been committed. */
  wake(): void;
  /** The schema may have changed: check the triggers. */
  verify(): Promise<void>;
}

export interface ReadDriver {
  /** Begins to look out for other processes' commits. */
  start(events: DriverEvents): Promise<void>;
  /** One at a time. */
  begin(): Promise<ReadTransaction>;
  /** If the database refused a statement for what a client put in it, which part. */
  blame(error: unknown): "value" | "size" | undefined;
  close(): Promise<void>;
}
