import { createRequire } from "node:module";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import pg from "pg";

interface Connection {
  run(text: string, values: unknown[]): Promise<any[]>;
  close(): Promise<void>;
}

async function postgres(url: string): Promise<Connection> {
  const getTypeParser = (oid, format) =>
    oid === pg.types.builtins.INT8 ? Number : pg.types.getTypeParser(oid, format);
  const client = new pg.Client({ connectionString: url, types: { getTypeParser } as any });
  client.on("error", () => {});
  await client.connect();
  // Tests name Replenish's tables without their schema.
  await client.query("SELECT set_config('search_path', current_setting('search_path') || ', _replenish', false)");
  // The driver takes one statement at a time.
  let last: Promise<unknown> = Promise.resolve();
  function run(text: string, values: unknown[]) {
    const rows = last.then(async () => (await client.query(text, values)).rows);
    last = rows.catch(() => {});
    return rows;
  }
  return { run, close: () => client.end() };
}

async function betterSqlite(path: string): Promise<Connection> {
  const { default: Database } = await import("better-sqlite3");
  const db = new Database(path, { timeout: 0 });
  return {
    async run(text, values) {
      const statement = db.prepare(text);
      return statement.reader ? statement.all(values) : (statement.run(values), []);
    },
    close: async () => void db.close(),
  };
}

async function nodeSqlite(path: string): Promise<Connection> {
  const { Database } = createRequire(new URL("../legacy/", import.meta.url))("sqlite3");
  const db = await new Promise<any>((resolve, reject) => {
    const opened = new Database(path, (error) => (error ? reject(error) : resolve(opened)));
  });
  db.configure("busyTimeout", 0);
  const run = promisify(db.all.bind(db));
  await run("PRAGMA foreign_keys = ON");
  let closing: Promise<void> | undefined;
  return { run, close: () => (closing ??= promisify(db.close.bind(db))()) };
}

// Two copies of SQLite in one process release each other's locks, so this must be the server's own.
const sqlite = process.env.TEST_DRIVER === "sqlite3" ? nodeSqlite : betterSqlite;

// Waiting inside SQLite would block a server that runs in this process and holds the lock.
function patient(connection: Connection): Connection {
  return {
    close: () => connection.close(),
    async run(text, values) {
      const bound = values.map((value) => (typeof value === "boolean" ? Number(value) : value));
      for (const deadline = Date.now() + 30_000; ; await sleep(2)) {
        try {
          return await connection.run(text, bound);
        } catch (error: any) {
          if (!String(error.code).startsWith("SQLITE_BUSY") || Date.now() > deadline) throw error;
        }
      }
    },
  };
}

/** One connection that knows nothing of Replenish: sql`SELECT … ${value}` or sql("SELECT …"), one statement a call. */
export async function openSql(database: string) {
  const isPostgres = /^postgres(ql)?:/.test(database);
  const connection = isPostgres ? await postgres(database) : patient(await sqlite(database));
  function sql(parts: string | readonly string[], ...values: unknown[]) {
    const text = [parts].flat().reduce((all, part, i) => `${all}${isPostgres ? `$${i}` : "?"}${part}`);
    return connection.run(text, values);
  }
  async function transaction(work: () => Promise<unknown>) {
    await sql(isPostgres ? "BEGIN" : "BEGIN IMMEDIATE");
    try {
      await work();
      await sql`COMMIT`;
    } catch (error) {
      await sql`ROLLBACK`;
      throw error;
    }
  }
  return Object.assign(sql, { transaction, close: () => connection.close() });
}
