// PostgreSQL can lose commits that clients have seen: in a failover, or when a disk's snapshot is restored.
import { execFileSync } from "node:child_process";
import { renameSync, rmSync, writeFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { connectSql } from "../support/database.ts";
import { startPostgres } from "../support/postgres-server.ts";
import { serveSeeded } from "../support/server.ts";

test(
  "P1, P4: clients lose a commit that a promoted standby or a restored disk lacks",
  { timeout: 120_000 },
  async () => {
    const postgres = await startPostgres();
    onTestFinished(() => postgres.remove());
    const asSuperuser = () => connectSql(postgres.url.replace("replenish@", "postgres@"));
    const [{ data_directory: data }] = await (await asSuperuser())`SHOW data_directory`;
    const database = postgres.url.replace(/postgres$/, "app");
    await (await connectSql(postgres.url))`CREATE DATABASE app`;
    const { client } = await serveSeeded({ database });
    const [online, away] = [await client(1), await client(1)];
    await online.fetch({ posts: [1, 2] });
    await away.fetch({ posts: [1, 2] });

    for (const how of ["standby", "disk"]) {
      // The first transaction logs first and commits last, so the newest entry of the log is the same without it.
      const [first, second] = [await connectSql(database), await connectSql(database)];
      await first.transaction(async () => {
        await first`UPDATE posts SET body = 'lost' WHERE id = 1`;
        await second`UPDATE posts SET body = ${how} WHERE id = 2`;
        await (await asSuperuser())`CHECKPOINT`;
        execFileSync("cp", ["-a", data, `${data}.copy`]);
      });
      await expect.poll(() => [online.get("posts", 1).body, away.get("posts", 1).body]).toEqual(["lost", "lost"]);
      away.socket.disconnect();

      await postgres.stop();
      rmSync(data, { recursive: true });
      renameSync(`${data}.copy`, data);
      rmSync(`${data}/postmaster.pid`);
      if (how === "standby") writeFileSync(`${data}/standby.signal`, "");
      await postgres.start();
      if (how === "standby") await (await asSuperuser())`SELECT pg_promote()`;

      await expect.poll(() => online.all("posts").map(({ body }) => body), { message: how }).toEqual(["a", how]);
      await away.resume();
      expect(
        away.all("posts").map(({ body }) => body),
        how,
      ).toEqual(["a", how]);
    }

    // An orderly restart loses nothing, so nothing is sent again.
    away.socket.disconnect();
    await postgres.stop("fast");
    await postgres.start();
    await expect.poll(async () => (await online.send("fetch", { users: [1] })).status).toBe("ok");
    expect((await away.resume()).response).toEqual({ cursor: expect.any(String) });
  },
);

test("P2, P4: with very many open transactions, cursors stay short and miss no commit", async () => {
  const { client, sql, database } = await serveSeeded();
  const [online, away] = [await client(1), await client(1)];
  const writers = await Promise.all(Array.from({ length: 60 }, () => connectSql(database)));
  for (const [i, writer] of writers.entries()) {
    await writer`BEGIN`;
    await writer`INSERT INTO tags (name, label) VALUES (${`t${i}`}, 'open')`;
  }
  await sql`UPDATE posts SET body = 'newest' WHERE id = 1`;
  await online.watch({ resource: "tags" });
  await away.watch({ resource: "tags" });
  expect(away.cursor!.length).toBeLessThan(150);
  away.socket.disconnect();

  for (const i of [59, 40, 0]) {
    await writers[i]!`COMMIT`;
    await expect.poll(() => online.keys("tags")).toContain(`t${i}`);
  }
  await away.resume();
  expect(away.keys("tags")).toEqual(["t0", "t40", "t59"]);
});
