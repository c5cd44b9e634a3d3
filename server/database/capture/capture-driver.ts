// What each database supplies for the change log and its triggers.
import type { Table } from "../schema/model.ts";
import type { SqlConnection } from "../sql-connection.ts";

/** A table as the database has it now. */
interface Inspected {
  /** Its name in the log. */
  name: string;
  columns: readonly string[];
  /** Changes when the table's definition or its triggers do. */
  signature: string;
}

export interface Capture {
  /** Whether Replenish's own tables exist. */
  installed(connection: SqlConnection): Promise<boolean>;
  createTables(connection: SqlConnection): Promise<void>;
  inspect(connection: SqlConnection, tables: readonly Table[]): Promise<(Inspected | undefined)[]>;
  createTriggers(connection: SqlConnection, table: Table, name: string, columns: readonly string[]): Promise<void>;
  /** Spells a column's name as `inspect` does. */
  fold(name: string): string;
  /** Deletes some entries from before `time`, and says whether more may be left. The newest of them stays. */
  prune(connection: SqlConnection, time: number): Promise<boolean>;
  /** Removes every trigger, function and table of Replenish's, and says how many. */
  remove(connection: SqlConnection): Promise<number>;
}
