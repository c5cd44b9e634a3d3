// The tables that every system gets, and fresh copies of them.
import { closeSync, copyFileSync, fsyncSync, mkdtempSync, openSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import Sqlite from "better-sqlite3";
import pg from "pg";
import { startPostgres } from "../test/support/postgres-server.ts";

export interface Post {
  id: number;
  body: string;
  score: number;
  thread_id: number;
  user_id: number;
  inserted_at: string;
  updated_at: string;
}

export const POSTS = 100_000;
/** Thread 1 has this many posts, and is in a private category of which every user is a member. The others have ten. */
export const BUSY_POSTS = 100;
export const TEXT = "The quick brown fox jumps over the lazy dog, and so on. ".repeat(7);

const USERS = 10_000;

export const isPostgres = (database: string) => database.startsWith("postgres:");

function statements(postgres: boolean, posts: number) {
  const id = `id ${postgres ? "serial" : "integer"} PRIMARY KEY`;
  const time = `${postgres ? "timestamptz" : "datetime"} NOT NULL DEFAULT '2026-01-02 03:04:05.678'`;
  const upTo = (count: number) =>
    `(WITH RECURSIVE up(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM up WHERE n < ${count}) SELECT n FROM up) numbers`;
  const threads = posts / 10;
  return `
    CREATE TABLE categories (${id}, private boolean NOT NULL);
    CREATE TABLE memberships (category_id integer NOT NULL REFERENCES categories, user_id integer NOT NULL, PRIMARY KEY (category_id, user_id));
    CREATE TABLE threads (${id}, category_id integer NOT NULL REFERENCES categories);
    CREATE TABLE posts (${id}, body text NOT NULL, score integer NOT NULL DEFAULT 0, thread_id integer NOT NULL REFERENCES threads,
      user_id integer NOT NULL, inserted_at ${time}, updated_at ${time});
    INSERT INTO categories (private) SELECT n = 1 FROM ${upTo(10)};
    INSERT INTO memberships SELECT 1, n FROM ${upTo(USERS)};
    INSERT INTO threads (category_id) SELECT 1 + (n - 1) % 10 FROM ${upTo(threads + 1)};
    INSERT INTO posts (body, thread_id, user_id)
      SELECT n || ' ${TEXT}', CASE WHEN n <= ${BUSY_POSTS} THEN 1 ELSE 2 + n % ${threads} END, 1 + n % ${USERS} FROM ${upTo(posts)};
    CREATE INDEX posts_by_thread ON posts (thread_id, id);
    CREATE INDEX threads_by_category ON threads (category_id);
    ANALYZE;`;
}

async function onPostgres<T>(url: string, text: string) {
  const client = new pg.Client(url);
  await client.connect();
  return (await client.query(text).finally(() => client.end())).rows as T[];
}

export async function select<T>(database: string, text: string) {
  if (isPostgres(database)) return onPostgres<T>(database, text);
  const db = new Sqlite(database, { readonly: true });
  const rows = db.prepare(text).all() as T[];
  db.close();
  return rows;
}

export class Databases {
  readonly #folder = mkdtempSync(join(tmpdir(), "replenish-bench-"));
  readonly #seeded = new Set<number>();
  #postgres: Awaited<ReturnType<typeof startPostgres>> | undefined;

  /** Each copy replaces the one before. */
  sqlite(posts = POSTS) {
    const [template, copy] = [join(this.#folder, `${posts}.sqlite`), join(this.#folder, "copy.sqlite")];
    if (!this.#seeded.has(posts)) {
      new Sqlite(template).exec(`${statements(false, posts)} PRAGMA journal_mode = WAL;`).close();
      this.#seeded.add(posts);
    }
    for (const ending of ["", "-wal", "-shm"]) rmSync(copy + ending, { force: true });
    copyFileSync(template, copy);
    // Otherwise the first checkpoint would wait for the whole copy to reach the disk.
    const file = openSync(copy, "r+");
    fsyncSync(file);
    closeSync(file);
    return copy;
  }

  async postgres() {
    const seeded = this.#postgres !== undefined;
    const { url } = (this.#postgres ??= await startPostgres());
    const named = (name: string) => url.replace(/postgres$/, name);
    if (!seeded) {
      await onPostgres(url, "CREATE DATABASE seeded");
      await onPostgres(named("seeded"), statements(true, POSTS));
    }
    await onPostgres(url, "DROP DATABASE IF EXISTS copy");
    await onPostgres(url, "CREATE DATABASE copy TEMPLATE seeded");
    return named("copy");
  }

  async remove() {
    await this.#postgres?.remove();
    rmSync(this.#folder, { recursive: true });
  }
}
