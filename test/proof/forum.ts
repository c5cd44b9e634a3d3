// The test forum as the oracle knows it, and random writes to it.
import { range } from "../client/support/store.ts";
import { literal, toMany, toOne, type Schema } from "./oracle.ts";
import type { Random } from "./random.ts";

const [USERS, CATEGORIES, FEW_THREADS, FEW_POSTS] = [range(5), range(3), range(6), range(14)];
const WORDS = ["ab", "ba", "cab", "d"];
const SMALL = [0, 1, 2, 3];

const categories = (viewer: number) =>
  `SELECT id FROM categories WHERE NOT private UNION SELECT category_id FROM memberships WHERE user_id = ${viewer}`;
const tagged = (thread: string, tag: string) =>
  `EXISTS (SELECT 1 FROM thread_tags WHERE thread_id = ${thread}.id AND tag = ${tag}.name)`;

export const forum: Schema = {
  users: {
    key: ["id"],
    fields: { id: USERS, name: WORDS, balance: SMALL, mentor_id: USERS },
    relations: {
      mentor: toOne("users", "mentor_id"),
      mentees: toMany("users", "mentor_id"),
      posts: toMany("posts", "user_id"),
      profile: toOne("profiles", "id", "user_id"),
    },
  },
  profiles: {
    key: ["id"],
    fields: { id: USERS, bio: WORDS, user_id: USERS },
    relations: { user: toOne("users", "user_id") },
  },
  categories: {
    key: ["id"],
    fields: { id: CATEGORIES, title: WORDS, private: [true, false] },
    rule: (viewer) => `id IN (${categories(viewer)})`,
    relations: { threads: toMany("threads", "category_id"), memberships: toMany("memberships", "category_id") },
  },
  memberships: {
    key: ["category_id", "user_id"],
    fields: { category_id: CATEGORIES, user_id: USERS },
    rule: (viewer) => `user_id = ${viewer}`,
    relations: { category: toOne("categories", "category_id") },
  },
  threads: {
    key: ["id"],
    fields: { id: FEW_THREADS, title: WORDS, slug: WORDS, rank: SMALL, category_id: CATEGORIES },
    rule: (viewer) => `category_id IN (${categories(viewer)})`,
    relations: {
      category: toOne("categories", "category_id"),
      posts: toMany("posts", "thread_id"),
      tags: { resource: "tags", many: true, on: tagged },
    },
  },
  posts: {
    key: ["id"],
    fields: { id: FEW_POSTS, body: WORDS, score: SMALL, thread_id: FEW_THREADS, user_id: USERS },
    rule: (viewer) => `thread_id IN (SELECT id FROM threads WHERE category_id IN (${categories(viewer)}))`,
    relations: { thread: toOne("threads", "thread_id"), user: toOne("users", "user_id") },
  },
  tags: {
    key: ["name"],
    fields: { name: WORDS, label: WORDS },
    relations: { threads: { resource: "threads", many: true, on: (tag, thread) => tagged(thread, tag) } },
  },
};

/**
 * Random statements that break no constraint, whatever the rows are. Users 1 to 3 stay, and so do all balances. A
 * `large` forum has more rows than any list keeps, and statements that change a hundred or so.
 */
export function forumWrites({ int, pick, chance }: Random, large = false) {
  const [THREADS, POSTS] = large ? [range(30), range(150)] : [FEW_THREADS, FEW_POSTS];
  const word = () => literal(pick(WORDS));
  const orNull = (value: unknown) => (chance(25) ? "NULL" : literal(value));
  const existing = (table: string, among: unknown[], key = "id") =>
    `(SELECT ${key} FROM ${table} WHERE ${key} = ${literal(pick(among))})`;
  // PostgreSQL's generated ids can be given too, so a deleted row can come back.
  const insert = (table: string, columns: string, values: string, from = "(SELECT 1) one WHERE 1 = 1") =>
    `INSERT INTO ${table} (${columns}) SELECT ${values} FROM ${from} ON CONFLICT DO NOTHING`;

  const inserts = [
    () => insert("users", "id, name", `${pick(USERS)}, ${word()}`),
    () => insert("profiles", "id, bio, user_id", `${pick(USERS)}, ${word()}, id`, `users WHERE id = ${pick(USERS)}`),
    () => insert("memberships", "category_id, user_id", `${pick(CATEGORIES)}, ${int(1, 3)}`),
    () => insert("tags", "name, label", `${word()}, ${word()}`),
    () =>
      insert(
        "thread_tags",
        "thread_id, tag",
        "id, name",
        `threads, tags WHERE id = ${pick(THREADS)} AND name = ${word()}`,
      ),
    ...range(2).map(
      () => () =>
        insert(
          "threads",
          "id, title, rank, category_id",
          `${pick(THREADS)}, ${word()}, ${int(0, 3)}, ${pick(CATEGORIES)}`,
        ),
    ),
    ...range(4).map(
      () => () =>
        insert(
          "posts",
          "id, body, thread_id, user_id",
          `${pick(POSTS)}, ${word()}, id, ${existing("users", USERS)}`,
          `threads WHERE id = ${pick(THREADS)}`,
        ),
    ),
  ];
  const changes = [
    () => `UPDATE users SET name = ${word()} WHERE id = ${pick(USERS)}`,
    () => `UPDATE users SET mentor_id = ${existing("users", USERS)} WHERE id = ${pick(USERS)}`,
    () => `UPDATE profiles SET bio = ${word()} WHERE id <= ${pick(USERS)}`,
    () => `UPDATE categories SET private = NOT private WHERE id = ${pick(CATEGORIES)}`,
    () => `UPDATE categories SET title = ${word()} WHERE id = ${pick(CATEGORIES)}`,
    () => `UPDATE threads SET rank = ${orNull(int(0, 3))}, title = ${word()} WHERE id = ${pick(THREADS)}`,
    () => `UPDATE threads SET category_id = ${pick(CATEGORIES)} WHERE id = ${pick(THREADS)}`,
    () => `UPDATE posts SET body = ${word()} WHERE id = ${pick(POSTS)}`,
    () => `UPDATE posts SET score = (score + 1) % 4 WHERE thread_id = ${pick(THREADS)}`,
    () => `UPDATE posts SET thread_id = coalesce(${existing("threads", THREADS)}, thread_id) WHERE id = ${pick(POSTS)}`,
    () => `UPDATE posts SET user_id = ${existing("users", USERS)} WHERE id = ${pick(POSTS)}`,
    (to = pick(POSTS)) =>
      `UPDATE posts SET id = ${to} WHERE id = ${pick(POSTS)} AND NOT EXISTS (SELECT 1 FROM posts WHERE id = ${to})`,
    () => `UPDATE tags SET label = ${word()} WHERE name = ${word()}`,
    () => `DELETE FROM memberships WHERE user_id = ${int(1, 3)} AND category_id >= ${pick(CATEGORIES)}`,
    () => `DELETE FROM thread_tags WHERE thread_id = ${pick(THREADS)}`,
    () => `DELETE FROM posts WHERE id = ${pick(POSTS)}`,
    () =>
      pick([
        `DELETE FROM threads WHERE id = ${pick(THREADS)}`,
        `DELETE FROM users WHERE id = ${int(4, 5)}`,
        `DELETE FROM tags WHERE name = ${word()}`,
      ]),
  ];
  const bulk = [
    () => `UPDATE posts SET score = (score + id) % 4, body = ${word()} WHERE id % ${int(2, 9)} <> 0`,
    () => `UPDATE posts SET body = body || ${word()} WHERE id % 7 = ${int(0, 6)}`,
    () => `UPDATE threads SET rank = nullif((id + ${int(0, 3)}) % 5, 4)`,
    () => `DELETE FROM posts WHERE id % 11 = ${int(0, 10)}`,
  ];
  return {
    start: () => [
      "INSERT INTO users (id, name, balance) VALUES (1, 'ab', 3), (2, 'ba', 3), (3, 'd', 3)",
      "INSERT INTO categories (id, title, private) VALUES (1, 'ab', FALSE), (2, 'ba', TRUE), (3, 'd', FALSE)",
      ...range(large ? 700 : 60).map(() => pick(inserts)()),
    ],
    next: () => pick(large && chance(10) ? bulk : chance(40) ? inserts : changes)(),
  };
}
