import { chmodSync, copyFileSync, rmSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { expect, test } from "vitest";
import { range } from "../client/support/store.ts";
import { connectSql, dialect } from "../support/database.ts";
import { launchServer, script } from "../support/process.ts";
import { series, serveSeeded } from "../support/server.ts";
import { openSql } from "../support/sql.ts";

/** A seeded database with no server and no open connection. */
async function stopped() {
  const world = await serveSeeded();
  await Promise.all([world.server.close(), world.sql.close()]);
  const command = (port = "0", ...more: string[]) =>
    script("test/proof/server-process.ts", world.database, port, ...more);
  return { ...world, command };
}

test("P6: after kill -9 during writes, each acknowledged write is there, and each retry applies once", async () => {
  const { database, command, client } = await stopped();
  const server = await launchServer(command());
  const wire = await client(1, server.url);
  await wire.fetch({ posts: [1] });
  const add = (n: number) => wire.mutate("add_score", { id: 1, by: 1 }, `write ${n}`);
  let acknowledged = 0;
  const sent = range(1500).map((n) => add(n).then(() => acknowledged++));
  const ended = Promise.allSettled(sent);
  await sent[20];
  await server.kill();
  await ended;
  const [{ score }] = await (await connectSql(database))`SELECT score FROM posts WHERE id = 1`;
  expect(score).toBeGreaterThanOrEqual(acknowledged);
  expect(score).toBeLessThan(1500);

  await launchServer(command(server.port));
  await wire.resume();
  const results = await Promise.all(range(1500).map(add));
  expect(results.map(({ response }) => response.score)).toEqual(range(1500));
  expect(wire.get("posts", 1).score).toBe(1500);
});

test("P1: after a restore from an older backup, clients reset to what the database has", async () => {
  const { database, command, client } = await stopped();
  const name = database.split("/").at(-1);
  async function copy(from: string, to: string) {
    if (dialect === "sqlite") {
      for (const ending of ["-wal", "-shm"]) rmSync(database + to + ending, { force: true });
      return copyFileSync(database + from, database + to);
    }
    const admin = await openSql(database.replace(/\w+$/, "postgres"));
    await admin(`DROP DATABASE IF EXISTS ${name}${to}`);
    await admin(`CREATE DATABASE ${name}${to} TEMPLATE ${name}${from}`);
    if (from) await admin(`DROP DATABASE ${name}${from}`);
    await admin.close();
  }
  await copy("", "_backup");
  const server = await launchServer(command());
  const wire = await client(1, server.url);
  const posts = await wire.watch({ resource: "posts" });
  await wire.mutate("edit_post", { id: 1, body: "lost" });
  await wire.mutate("create_post", { thread_id: 1, body: "lost" });
  await server.kill();

  await copy("_backup", "");
  await launchServer(command(server.port));
  // The new history grows past the place that the client's cursor names.
  await (await connectSql(database))`UPDATE users SET balance = 1`;
  expect((await wire.resume()).reset).toBe(true);
  expect([posts.result.ids, wire.keys("posts"), wire.get("posts", 1).body]).toEqual([[1, 2, 3, 4], [1, 2, 3, 4], "a"]);
});

test("P7: a transaction over 100,000 rows fits in a small heap", async () => {
  const { database, command, client } = await stopped();
  const server = await launchServer(command(), { NODE_OPTIONS: "--max-old-space-size=96" });
  const wire = await client(1, server.url);
  const latest = await wire.watch({ resource: "posts", where: { thread_id: 2 }, sort: ["-id"], per_page: 1 });
  const sql = await connectSql(database);
  await sql.transaction(async () => {
    await sql(`INSERT INTO posts (body, thread_id) SELECT '${"x".repeat(1000)}', 2 FROM ${series(100_000)}`);
    await sql`UPDATE posts SET score = 1`;
  });
  await wire.settle();
  expect(latest.result.error).toBeUndefined();
  expect([latest.result.total_count, wire.all("posts").map(({ score }) => score)]).toEqual([100_001, [1]]);
});

// PostgreSQL's files are its own server's business.
if (dialect === "sqlite") {
  test("P6: a full disk refuses writes by name, keeps reads going, and damages nothing", async () => {
    const { database, command, client } = await stopped();
    const blocks = Math.ceil(statSync(database).size / 512) + 1000;
    const server = await launchServer(["sh", "-c", `ulimit -f ${blocks} && exec "$@"`, "sh", ...command()]);
    const wire = await client(1, server.url);
    const write = (n: number) => wire.mutate("create_post", { thread_id: 1, body: "x".repeat(50_000) }, `write ${n}`);
    let stored = 0;
    let reply;
    while (stored < 100 && (reply = await write(stored)).status === "ok") stored++;
    expect(reply.response).toMatchObject({ reason: "unavailable", message: expect.stringMatching(/disk.*full/) });
    expect((await fetch(`${server.url}/healthz`)).status).toBe(503);
    const posts = await wire.watch({ resource: "posts", per_page: 1 });
    expect(posts.result.total_count).toBe(4 + stored);

    await server.kill();
    await launchServer(command(server.port));
    await wire.resume();
    await write(stored);
    expect(posts.result.total_count).toBe(5 + stored);
    expect(await (await connectSql(database))`PRAGMA integrity_check`).toEqual([{ integrity_check: "ok" }]);
  });

  test("a read-only file is served for reading, and a write is refused by name", async () => {
    const { database, command, client } = await stopped();
    chmodSync(dirname(database), 0o777);
    chmodSync(database, 0o444);
    const wire = await client(1, (await launchServer(command("0", "unprivileged"))).url);
    expect((await wire.mutate("edit_post", { id: 1, body: "x" })).response).toEqual({
      reason: "unavailable",
      message: "the database file is read-only",
    });
    expect((await wire.fetch({ posts: [1] })).response.posts).toMatchObject([{ body: "a" }]);
  });
}
