import { expect, test } from "vitest";
import { connectSql } from "../support/database.ts";
import { series, serveSeeded } from "../support/server.ts";

test("P2: an open transaction sends nothing, and nothing after it is rolled back", async () => {
  const { client, sql } = await serveSeeded();
  const one = await client();
  await one.fetch({ posts: [1] });
  await sql`BEGIN`;
  await sql`UPDATE posts SET body = 'never'`;
  expect(await one.news()).toEqual([]);
  expect((await one.fetch({ posts: [2] })).response.posts[0].body).toBe("b");
  await sql`ROLLBACK`;
  expect(await one.news()).toEqual([]);
});

test("P2, P3: deleting a thread removes it and its posts in one delta", async () => {
  const { client, sql } = await serveSeeded();
  const one = await client();
  await one.fetch({ posts: [1, 2, 3], threads: [1] });
  await sql`DELETE FROM threads WHERE id = 1`;
  const [delta, ...more] = await one.news();
  expect([delta.remove.threads, delta.remove.posts.toSorted((a, b) => a - b), more]).toEqual([[1], [1, 2], []]);
});

test("P2: a bulk update of 10,000 rows gives a patch for each of the 3 held", async () => {
  const { client, sql } = await serveSeeded();
  await sql(`INSERT INTO posts (body, thread_id) SELECT 'bulk', 2 FROM ${series(10_000)}`);
  const one = await client();
  await one.fetch({ posts: [10, 5000, 10_000, 1] });
  await sql`UPDATE posts SET score = 1 WHERE body = 'bulk'`;
  expect(await one.news()).toEqual([{ patch: { posts: [10, 5000, 10_000].map((id) => ({ id, score: 1 })) } }]);
});

test("P2, P3: a transaction over 100,000 rows arrives as one delta of what is held", async () => {
  const { client, sql, server } = await serveSeeded();
  const one = await client();
  await one.fetch({ users: [1, 2], posts: [1] });
  const latest = await one.watch({ resource: "users", sort: ["-id"], limit: 1 });
  await sql.transaction(async () => {
    await sql(`INSERT INTO users (name) SELECT 'crowd' FROM ${series(100_000)}`);
    await sql`UPDATE users SET balance = 3 WHERE id = 2`;
    await sql`UPDATE posts SET score = 3 WHERE id = 1`;
  });
  const [delta, ...more] = await one.news();
  expect([delta.patch, more]).toEqual([{ users: [{ id: 2, balance: 3 }], posts: [{ id: 1, score: 3 }] }, []]);
  expect(latest.result.ids).toEqual([100_003]);
  expect(server.stats().rowsHeld).toBeLessThan(10);
});

test("P1: commits made while fetches and watches are being answered are not lost", async () => {
  const { client, sql } = await serveSeeded();
  const clients = await Promise.all(Array.from({ length: 20 }, () => client()));
  await Promise.all(
    clients.map(async (each, i) => {
      const asking = i % 2 ? each.fetch({ posts: [1] }) : each.watch({ resource: "posts", where: { id: 1 } });
      await Promise.all([asking, each.settle().then(() => sql`UPDATE posts SET score = score + 1 WHERE id = 1`)]);
    }),
  );
  await expect.poll(() => clients.map((each) => each.get("posts", 1).score)).toEqual(clients.map(() => 20));
});

test("P2: a change of key removes one row and puts another", async () => {
  const { client, sql } = await serveSeeded();
  const one = await client();
  await one.fetch({ posts: [1, 70] });
  await sql`UPDATE posts SET id = 70 WHERE id = 1`;
  await one.settle();
  expect(one.keys("posts")).toEqual([70]);
});

test("a row with 100 kB of multibyte text arrives whole", async () => {
  const { client, sql } = await serveSeeded();
  const one = await client();
  await one.fetch({ posts: [1] });
  const body = "é漢🚲".repeat(12_000);
  await sql`UPDATE posts SET body = ${body} WHERE id = 1`;
  await expect.poll(() => one.get("posts", 1).body === body).toBe(true);
});

test("P2: a migration may add, rename and drop columns while the server runs", async () => {
  const { client, sql } = await serveSeeded();
  const one = await client();
  await one.fetch({ posts: [1] });
  const steps = ["ADD COLUMN extra text", "RENAME COLUMN extra TO other", "DROP COLUMN other"];
  for (const [i, step] of steps.entries()) {
    await sql(`ALTER TABLE posts ${step}`);
    await sql`UPDATE posts SET score = ${i + 1} WHERE id = 1`;
    await expect.poll(() => one.get("posts", 1).score).toBe(i + 1);
  }
});

test("a migration may drop a column that the last release published", async () => {
  const { server, sql } = await serveSeeded();
  await server.close();
  await sql`ALTER TABLE users DROP COLUMN balance`;
  await sql`UPDATE users SET name = 'still writable' WHERE id = 1`;
  expect(await sql`SELECT name FROM users WHERE id = 1`).toEqual([{ name: "still writable" }]);
});

/** As TypeORM alters a table on SQLite. It loses the triggers, and here changes rows as well. */
const rebuildProfiles = (sql) =>
  sql.transaction(async () => {
    await sql`CREATE TABLE rebuilt (id integer PRIMARY KEY, bio text NOT NULL, user_id integer NOT NULL)`;
    await sql`INSERT INTO rebuilt SELECT id, 'rebuilt', user_id FROM profiles WHERE id = 1`;
    await sql`DROP TABLE profiles`;
    await sql`ALTER TABLE rebuilt RENAME TO profiles`;
  });

test.each(["runs", "is stopped"])(
  "P2: a table rebuilt while the server %s is caught up and captured again",
  async (when) => {
    const { client, sql, restart } = await serveSeeded();
    await sql`INSERT INTO profiles (bio, user_id) VALUES ('old', 1), ('doomed', 2)`;
    const one = await client();
    await one.fetch({ profiles: [1, 2] });
    if (when === "runs") await rebuildProfiles(sql);
    else {
      await restart(() => rebuildProfiles(sql));
      await one.resume();
    }
    await expect.poll(() => one.all("profiles")).toEqual([{ id: 1, bio: "rebuilt", user_id: 1 }]);
    await sql`UPDATE profiles SET bio = 'captured'`;
    await one.settle();
    expect(one.get("profiles", 1).bio).toBe("captured");
  },
);

test("P1: emptying the log under a running server loses nothing", async () => {
  const { client, sql } = await serveSeeded();
  const one = await client();
  await one.fetch({ posts: [1] });
  await sql.transaction(async () => {
    await sql`UPDATE posts SET body = 'unlogged'`;
    await sql`DELETE FROM _replenish_changes`;
  });
  await expect.poll(() => one.get("posts", 1).body).toBe("unlogged");
});

test("a start that finds its triggers in place logs nothing", async () => {
  const { sql, restart } = await serveSeeded();
  const entries = () => sql`SELECT count(*) AS n FROM _replenish_changes`;
  const before = await entries();
  await restart();
  expect(await entries()).toEqual(before);
});

test("tables of a later format are refused, and left alone", async () => {
  const { sql, restart, database } = await serveSeeded();
  await expect(restart(() => sql`UPDATE _replenish_meta SET value = '2' WHERE name = 'format'`)).rejects.toThrow(
    /format 2.*upgrade Replenish/,
  );
  const again = await connectSql(database);
  expect(await again`SELECT value FROM _replenish_meta WHERE name = 'format'`).toEqual([{ value: "2" }]);
});

test("P2: an upsert arrives", async () => {
  const { client, sql } = await serveSeeded();
  const one = await client();
  await one.fetch({ threads: [1] });
  await sql`INSERT INTO threads (title, slug, category_id) VALUES ('Upserted', 'first', 1) ON CONFLICT (slug) DO UPDATE SET title = excluded.title`;
  expect(await one.news()).toEqual([{ patch: { threads: [{ id: 1, title: "Upserted" }] } }]);
});
