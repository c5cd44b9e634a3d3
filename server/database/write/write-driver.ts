// What each database supplies for writing.
import type { QueryRunner } from "typeorm";
import type { SqlConnection } from "../sql-connection.ts";

/** The writing connection, inside a transaction. */
export interface WriteTransaction extends SqlConnection {
  readonly runner: QueryRunner;
  /** Keeps what was done since the savepoint `replenish`, which is set at the start, and sets it anew. */
  checkpoint(): Promise<unknown>;
  /** Turns what TypeORM binds into what should be stored. */
  parameters?: (given: unknown[]) => unknown[];
  /** After an error: whether the transaction is still there. */
  isOpen?: () => Promise<boolean>;
  /** Rolls back unless committed, and gives the connection back. Never throws. */
  end(committed: boolean): Promise<void>;
}

export interface Violation {
  kind: "unique" | "missing" | "in_use" | "null" | "check";
  table?: string;
  /** Column names, or SQL in which they stand. */
  columns?: string;
}

export interface WriteDriver {
  /** The most writes that share a commit. */
  readonly batchSize: number;
  /** One at a time. `alone` keeps other servers' writes out; `schema` is for a change to Replenish's own objects. */
  begin(mode: "shared" | "alone" | "schema"): Promise<WriteTransaction>;
  /** Whether running the transaction again may succeed. */
  isConflict(error: unknown): boolean;
  /** Called before the failed statement's savepoint is rolled back. */
  explain(error: unknown, connection: SqlConnection): Promise<Violation | undefined>;
}
