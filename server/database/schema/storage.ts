// How a column is really stored, as read from the database's catalog. Only the dialects look at this.

/** One way to compare a PostgreSQL column with values. */
export interface Comparand {
  /** The expression to compare, given a reference to the column. */
  of(reference: string): string;
  /** The type of that expression, to which values are cast. */
  type: string;
  /**
   * How text becomes that type. A type that a migration can drop and make again goes `by text`, so that no prepared
   * statement holds on to it. A `checked` one gives NULL for text that the type refuses.
   */
  cast: "direct" | "by text" | "checked" | "lower case";
}

export interface PostgresStorage {
  database: "postgres";
  /** The name of the type below any domains and arrays, as in `pg_type`: `int4`, `bpchar`, `citext`. */
  base: string;
  /** For equality, which uses the column's indexes. For an array, this is about its items. */
  equal: Comparand;
  /** For sorts and ranges. */
  order: Comparand;
  /** The equality operator, with its schema where that is not on the search path. */
  operator: string;
  /** Its name is ready for SQL. */
  collation?: { name: string; deterministic: boolean };
  /** For an array, its type, ready for SQL. */
  arrayType?: string;
  /** Whether the server has `pg_input_is_valid`. */
  checksInput?: boolean;
  /** In a UTF-8 database, the collation that knows the case of most letters, ready for SQL. */
  unicodeCollation?: string;
}

export type Affinity = "text" | "numeric" | "none";

export interface SqliteStorage {
  database: "sqlite";
  /** What SQLite converts a value to before it stores it, or compares it with the column. */
  affinity: Affinity;
  /** In upper case. */
  collation: string;
  /** Whether it holds times as text, and has an ordinary index. */
  indexedTimes: boolean;
}

export type Storage = PostgresStorage | SqliteStorage;
