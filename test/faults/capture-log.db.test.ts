// Reading and pruning a long change log.
import { expect, test } from "vitest";
import { series, serveSeeded } from "../support/server.ts";

const repeatLastEntry = (times: number) =>
  `INSERT INTO _replenish_changes (tbl, old, new) SELECT tbl, old, new FROM (SELECT * FROM _replenish_changes ORDER BY seq DESC LIMIT 1) last, ${series(times)}`;

test("P3, P4: beside a table with too many entries to read, a quiet table's changes are still told apart", async () => {
  const { client, sql, restart } = await serveSeeded();
  const one = await client();
  await one.fetch({ users: [1, 2], posts: [1, 2] });
  await restart(async () => {
    await sql`UPDATE users SET balance = 1 WHERE id = 1`;
    await sql(repeatLastEntry(300_000));
    await sql`UPDATE posts SET score = 1 WHERE id = 2`;
  });
  const { put } = (await one.resume()).response;
  expect([put.users, put.posts].map((rows) => rows.map(({ id }) => id))).toEqual([[1, 2], [2]]);
});

test("P7: a backlog of expired entries is pruned without waiting for the next round", async () => {
  const { sql, restart } = await serveSeeded();
  await restart(async () => {
    await sql(repeatLastEntry(22_000));
    await sql`UPDATE _replenish_changes SET at = 0`;
  });
  await expect.poll(async () => (await sql`SELECT count(*) AS n FROM _replenish_changes`)[0].n).toBeLessThan(10);
});
