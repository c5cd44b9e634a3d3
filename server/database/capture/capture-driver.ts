// What each database supplies for the change log and its triggers.
import type { Finding } from "../findings.ts";
import type { Table } from "../schema/model.ts";
import type { SqlConnection } from "../sql-connection.ts";

/** A table as the database has it. */
export interface InspectedTable {
  /** Its name in the log. */
  name: string;
  columns: readonly string[];
  /** Changes when the table's columns do. */
  definition: string;
  /**
   * Changes when the table's definition or our triggers on it do. A server of release 0.1.0 computes this too, and
   * puts back its own triggers if it differs from what `_replenish_meta` has. So its formula must stay as it is.
   */
  signature: string;
  /** Changes with whatever else alters the table's rows and fires no trigger. Empty if the table has nothing such. */
  contents: string;
  /** Changes when the triggers need to be looked at, although no change has been missed. */
  setup: string;
  /** Whether our role may replace the triggers. If not, it makes do with those that are there. */
  mayAlter: boolean;
}

export interface Capture {
  /** Whether making a trigger locks only its table, so that a transaction should make one table's and commit. */
  readonly locksEachTable: boolean;
  /** Whether all of Replenish's own tables exist. */
  installed(connection: SqlConnection): Promise<boolean>;
  createTables(connection: SqlConnection): Promise<void>;
  /** SQL that brings an earlier release's objects up to date, a transaction each. The server also works without it. */
  upgrades(connection: SqlConnection): Promise<string[]>;
  /** Undefined for a table that does not exist, or cannot have triggers. */
  inspect(connection: SqlConnection, tables: readonly Table[]): Promise<(InspectedTable | undefined)[]>;
  /** What has the table's name instead of a table, such as "a view". */
  kindOf(connection: SqlConnection, table: Table): Promise<string | undefined>;
  /** What hinders capture on these tables, which exist, and what capture does to the database's other users. */
  findings(connection: SqlConnection, tables: readonly Table[]): Promise<Finding[]>;
  /** Makes the table's triggers log `columns` under `name`. */
  createTriggers(connection: SqlConnection, table: Table, name: string, columns: readonly string[]): Promise<void>;
  /** Spells a column's name as `inspect` does. */
  fold(name: string): string;
  /** Deletes some entries from before `time`, and says whether more may be left. The newest of them stays. */
  prune(connection: SqlConnection, time: number): Promise<boolean>;
  /** Removes every trigger, function and table of Replenish's, and says how many. */
  remove(connection: SqlConnection): Promise<number>;
}

/** How many log entries one transaction prunes. Other writers may have to wait for it. */
export const PRUNE_STEP = 5000;
