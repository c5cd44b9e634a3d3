// Plain SQL on either database, from outside the systems.
import Sqlite from "better-sqlite3";
import pg from "pg";

export const isPostgres = (database: string) => database.startsWith("postgres:");

/** A table `numbers` whose column `n` counts from 1. */
export const upTo = (count: number) =>
  `(WITH RECURSIVE up(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM up WHERE n < ${count}) SELECT n FROM up) numbers`;

export interface Sql {
  select<T>(text: string): Promise<T[]>;
  /** Runs the statements in one durable transaction. */
  write(statements: string): Promise<void>;
  close(): Promise<void>;
}

export async function openSql(database: string): Promise<Sql> {
  if (isPostgres(database)) {
    const client = new pg.Client(database);
    // A lost connection fails the next statement.
    client.on("error", () => {});
    await client.connect();
    return {
      select: async <T>(text: string) => (await client.query(text)).rows as T[],
      write: async (statements) => void (await client.query(statements)),
      close: () => client.end(),
    };
  }
  const db = new Sqlite(database);
  db.pragma("synchronous = FULL");
  const transaction = db.transaction((statements: string) => void db.exec(statements));
  return {
    select: async <T>(text: string) => db.prepare(text).all() as T[],
    write: async (statements) => transaction.immediate(statements),
    close: async () => void db.close(),
  };
}

/** One statement, on a connection of its own. */
export async function select<T>(database: string, text: string) {
  const sql = await openSql(database);
  return sql.select<T>(text).finally(() => sql.close());
}
