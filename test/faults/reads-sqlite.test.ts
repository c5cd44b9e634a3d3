// The app's own use of its SQLite file, beside a server.
import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { serveSeeded } from "../support/server.ts";

test("P1: what prepareDatabase sets changes no result", async () => {
  const { server, another, client, database, sql } = await serveSeeded();
  await server.close();
  const prepareDatabase = (db) => {
    db.pragma("case_sensitive_like = ON");
    db.pragma("reverse_unordered_selects = ON");
    db.defaultSafeIntegers(true);
  };
  const { url } = await another({ database: { type: "better-sqlite3", database, prepareDatabase } });
  const wire = await client(1, url);
  await wire.watch({ resource: "threads", where: { title: { contains: "FIRST" } } });
  await sql`UPDATE threads SET title = 'Not first' WHERE id = 2`;
  await expect.poll(() => wire.keys("threads")).toEqual([1, 2]);
});

test("P8: another process can truncate the WAL, vacuum and back up while clients watch", async () => {
  const { client, database, sql } = await serveSeeded();
  const wire = await client(1);
  await wire.watch({ resource: "posts" });
  await sql`UPDATE posts SET body = 'before' WHERE id = 1`;
  await expect.poll(() => wire.get("posts", 1).body).toBe("before");

  const program = `
    const db = new (require("better-sqlite3"))(process.argv[1], { timeout: 5000 });
    db.exec("CREATE TABLE unpublished (n); INSERT INTO unpublished VALUES (1)");
    const results = [db.pragma("wal_checkpoint(TRUNCATE)")[0].busy];
    db.exec("INSERT INTO unpublished VALUES (2)");
    results.push(db.pragma("wal_checkpoint(TRUNCATE)")[0].busy);
    db.exec("VACUUM; UPDATE posts SET body = 'after' WHERE id = 1");
    results.push(db.pragma("wal_checkpoint(TRUNCATE)")[0].busy);
    db.backup(process.argv[1] + ".copy").then(({ remainingPages }) => console.log([...results, remainingPages].join()));`;
  const { stdout } = await promisify(execFile)(process.execPath, ["--input-type=commonjs", "-e", program, database]);
  expect(stdout.trim()).toBe("0,0,0,0");
  await expect.poll(() => wire.get("posts", 1).body).toBe("after");
});
