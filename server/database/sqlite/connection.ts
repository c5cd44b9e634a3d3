// The two SQLite packages behind one interface. A process must use only one of them on a file: two copies of
// SQLite release each other's locks.
import { LRUCache } from "lru-cache";
import type { DataSource } from "typeorm";
import { TooSlow, type SqlConnection } from "../sql-connection.ts";
import { CHECK_TIME } from "./dialect.ts";

const STATEMENTS_KEPT = 500;

interface BetterStatement {
  reader: boolean;
  raw(): BetterStatement;
  all(parameters: unknown[]): unknown[][];
  run(parameters: unknown[]): unknown;
}

export interface BetterSqlite {
  inTransaction: boolean;
  prepare(sql: string): BetterStatement;
  function(name: string, options: object, body: (argument: unknown) => unknown): unknown;
}

export interface NodeSqlite {
  all(sql: string, parameters: readonly unknown[], done: (error: Error | null, rows: object[]) => void): unknown;
  interrupt(): void;
}

const NUMBERED = /'(?:[^']|'')*'|"(?:[^"]|"")*"|\?(\d+)/g;

function betterConnection(db: BetterSqlite, queryMs: number): SqlConnection {
  const statements = new LRUCache<string, { statement: BetterStatement; order: number[] }>({ max: STATEMENTS_KEPT });
  let deadline = Infinity;
  // This package has neither a progress handler nor a second thread to interrupt from.
  db.function(CHECK_TIME, { deterministic: false, directOnly: true }, (_) => {
    if (performance.now() > deadline) throw new TooSlow();
    return 1;
  });

  function prepare(sql: string) {
    // It binds numbered parameters only by name, which is slower than by position.
    const order: number[] = [];
    const text = sql.replace(NUMBERED, (match, position?: string) =>
      position ? (order.push(Number(position) - 1), "?") : match,
    );
    const statement = db.prepare(text);
    const prepared = { statement: statement.reader ? statement.raw() : statement, order };
    statements.set(sql, prepared);
    return prepared;
  }

  return {
    async query(sql, parameters = [], bounded = false) {
      const { statement, order } = statements.get(sql) ?? prepare(sql);
      const bound = order.length > 0 ? order.map((position) => parameters[position]) : (parameters as unknown[]);
      deadline = bounded ? performance.now() + queryMs : Infinity;
      if (statement.reader) return statement.all(bound);
      statement.run(bound);
      return [];
    },
  };
}

function nodeConnection(db: NodeSqlite, queryMs: number): SqlConnection {
  return {
    query: (sql, parameters = [], bounded = false) =>
      new Promise((resolve, reject) => {
        const timer = bounded ? setInterval(() => db.interrupt(), queryMs) : undefined;
        // Rows come as objects, so two columns with one name, or a name that is a number, would be lost or moved.
        // A subquery gives repeats a suffix, and Replenish's statements name no column by a number.
        const text = sql.startsWith("SELECT") ? `SELECT * FROM (${sql})` : sql;
        db.all(text, parameters, (error, rows) => {
          clearInterval(timer);
          if (!error) resolve(rows.map((row) => Object.values(row)));
          else reject(error.message.startsWith("SQLITE_INTERRUPT") ? new TooSlow() : error);
        });
      }),
  };
}

/** Wraps the handle that TypeORM opened for `source`. */
export function sqliteConnection(source: DataSource, handle: unknown, queryMs: number): SqlConnection {
  return source.options.type === "better-sqlite3"
    ? betterConnection(handle as BetterSqlite, queryMs)
    : nodeConnection(handle as NodeSqlite, queryMs);
}

export async function pragma(connection: SqlConnection, text: string): Promise<unknown> {
  return (await connection.query(`PRAGMA ${text}`))[0]?.[0];
}
