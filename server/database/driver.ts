// What each database must supply. The rest of this folder is the same for both.
import type { QueryRunner } from "typeorm";
import type { Column, Table } from "./schema/model.ts";
import type { Value } from "./schema/values.ts";

export interface SqlConnection {
  /** Rows as arrays. A `bounded` statement that runs past the query time limit fails with `TooSlow`. */
  query: (sql: string, parameters?: readonly unknown[], bounded?: boolean) => Promise<unknown[][]>;
}

export class TooSlow extends Error {}

/** Adds a parameter to the statement, and gives its placeholder. A placeholder may be used more than once. */
export type Bind = (value: unknown) => string;

export interface Dialect {
  placeholder(position: number): string;
  /** The name of one of Replenish's own tables, ready for SQL. */
  own(name: "changes" | "mutations" | "meta" | "messages"): string;
  /** An expression that reads a column without loss. */
  read(column: Column, reference: string): string;
  /** From what `read` or the change log gave, to what `decode` takes. */
  stored(column: Column, raw: unknown): unknown;
  /** An expression to compare and sort a column by. */
  operand(column: Column, reference: string): string;
  /** An expression to compare an `operand` with. */
  value(column: Column, value: Value, bind: Bind): string;
  /** A table `alias` of the given tuples, with expressions for their values and for their position, from 0. */
  tuples(
    columns: readonly Column[],
    tuples: readonly (readonly Value[])[],
    alias: string,
    bind: Bind,
  ): { from: string; values: string[]; position: string };
  /** Joins a table to `tuples`, which should be the outer loop. */
  readonly joinTuples: string;
  /** The aggregate function that gives a JSON list. */
  readonly jsonList: string;
  matches(reference: string, text: string, atStart: boolean, bind: Bind): string;
  /** A condition, always true, through which a bounded statement checks its time while it scans `reference`'s table. */
  checkTime?: (reference: string) => string;
  /** Reads an image in the change log, as name, value, name, value… */
  parseImage(text: string): unknown[];
  /** Whether times are stored more finely than the wire shows them. */
  readonly microseconds: boolean;
  /** The time, in milliseconds since the epoch. */
  readonly now: string;
}

/** The reading connection, inside one snapshot. A position is text that names a place in this database's log. */
export interface ReadTransaction extends SqlConnection {
  readonly position: string;
  /** The SQL condition for the log entries after `position`, or undefined if the log does not go on from there. */
  after(position: string): Promise<((bind: Bind) => string) | "none" | undefined>;
  end(): Promise<void>;
}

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

export interface DriverEvents {
  /** Something may have been committed. */
  wake(): void;
  /** The schema may have changed: check the triggers. */
  verify(): Promise<void>;
}

export interface Driver {
  readonly dialect: Dialect;
  readonly capture: Capture;
  /** The most writes that share a commit. */
  readonly batchSize: number;
  /** Runs `work` while no other server is setting up. */
  exclusively<T>(work: () => Promise<T>): Promise<T>;
  /** Runs `work` on a connection that takes no write lock. */
  inspect<T>(work: (connection: SqlConnection) => Promise<T>): Promise<T>;
  start(events: DriverEvents): Promise<void>;
  /** One at a time. */
  view(): Promise<ReadTransaction>;
  /** One at a time. `alone` keeps other servers' writes out; `schema` is for a change to Replenish's own objects. */
  begin(mode: "shared" | "alone" | "schema"): Promise<WriteTransaction>;
  /** Whether running the transaction again may succeed. */
  isConflict(error: unknown): boolean;
  /** If the database itself is at fault, why, in words that a client may see. */
  outage(error: unknown): string | undefined;
  /** If the database refused a statement for what a client put in it, which part. */
  blame(error: unknown): "value" | "size" | undefined;
  /** Called before the failed statement's savepoint is rolled back. */
  explain(error: unknown, connection: SqlConnection): Promise<Violation | undefined>;
  close(): Promise<void>;
}

export const quote = (name: string): string => `"${name.replaceAll('"', '""')}"`;
export const literal = (text: string): string => `'${text.replaceAll("'", "''")}'`;

export function tableName(table: Table): string {
  return table.sqlSchema ? `${quote(table.sqlSchema)}.${quote(table.sqlName)}` : quote(table.sqlName);
}

/** The driver's own error, out of TypeORM's wrapper. */
export function cause(error: unknown): Record<string, unknown> & { code?: string; message?: string } {
  const wrapped = error as { driverError?: object } | undefined;
  return Object(wrapped?.driverError ?? wrapped) as Record<string, unknown>;
}

/** A character class for each character that has another case. Both databases fold only ASCII by themselves. */
export function caselessPattern(text: string, escape: (character: string) => string): string {
  return Array.from(text, (character) => {
    const upper = character.toUpperCase();
    const cases = [character, upper, character.toLowerCase(), upper.toLowerCase(), ...(upper === "Σ" ? ["ς"] : [])];
    const single = new Set(cases.filter((each) => Array.from(each).length === 1));
    return single.size > 1 ? `[${[...single].join("")}]` : escape(character);
  }).join("");
}
