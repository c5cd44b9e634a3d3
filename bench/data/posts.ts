// A forum's tables.
import type { DataSet } from "./databases.ts";
import { upTo } from "./sql.ts";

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

function statements(postgres: boolean, posts: number) {
  const id = `id ${postgres ? "serial" : "integer"} PRIMARY KEY`;
  const time = `${postgres ? "timestamptz" : "datetime"} NOT NULL DEFAULT '2026-01-02 03:04:05.678'`;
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
    CREATE INDEX threads_by_category ON threads (category_id);`;
}

export const postsData = (count = POSTS): DataSet => ({
  name: `posts_${count}`,
  app: "posts",
  statements: (postgres) => statements(postgres, count),
});
