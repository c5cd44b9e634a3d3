import { spawn } from "node:child_process";
import { once } from "node:events";
import { pino } from "pino";
import { defineApp, mutation } from "replenish/server";
import { expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { resources, SEED } from "../support/app.ts";
import { connectSql, newDatabase } from "../support/database.ts";
import { Users } from "../support/entities.ts";
import { serveSeeded } from "../support/server.ts";
import { openWire } from "../support/wire.ts";

test("metrics count connections, rows, watches, lag and dropped clients", async () => {
  const { client, sql, url } = await serveSeeded({ metrics: true });
  const one = await client();
  await one.watch({ resource: "users" });
  await sql`UPDATE users SET balance = 1`;
  await expect.poll(() => one.get("users", 1).balance).toBe(1);
  const text = await (await fetch(`${url}/metrics`)).text();
  for (const line of ["connections 1", "rows_held 3", "watches 1", "dropped_clients_total 0"])
    expect(text).toContain(`\nreplenish_${line}\n`);
  expect(text).toMatch(/replenish_commit_to_send_seconds_count [1-9]/);
});

test("/healthz fails while changes cannot be read, requests get unavailable, and nothing is missed", async () => {
  const { client, sql, url } = await serveSeeded();
  const health = async () => (await fetch(`${url}/healthz`)).status;
  const one = await client();
  await one.fetch({ users: [1] });
  expect(await health()).toBe(200);
  await sql.transaction(async () => {
    await sql`UPDATE users SET name = 'meanwhile'`;
    await sql`ALTER TABLE users RENAME COLUMN balance TO elsewhere`;
  });
  await expect.poll(health).toBe(503);
  expect(await one.refused("fetch", { posts: [1] })).toMatchObject({ reason: "unavailable" });
  await sql`ALTER TABLE users RENAME COLUMN elsewhere TO balance`;
  await expect.poll(() => one.get("users", 1).name).toBe("meanwhile");
  expect(await health()).toBe(200);
});

test("logs are JSON, and hold neither tokens nor values", async () => {
  const lines: string[] = [];
  const log = pino({ level: "debug" }, { write: (line) => void lines.push(line) });
  const mutations = {
    broken: mutation(z.string(), ({ db, input }) =>
      db.createQueryBuilder(Users, "u").where("u.name = :input AND nope", { input }).getMany(),
    ),
    absent: mutation(z.string(), ({ db, input }) => db.findOneByOrFail(Users, { name: input })),
  };
  const authenticate = (token) => {
    if (token !== "good-hunter2") throw new Error(`bad token ${token}`);
    return { id: 1 };
  };
  const { socket } = await serveSeeded({ log }, defineApp({ resources, mutations, authenticate }));
  const atStart = lines.length;
  await (await socket("bad-hunter2")).refused("join", { topic: "store:fetch" });
  const one = await socket("good-hunter2");
  await one.join();
  expect((await one.mutate("broken", "hunter2")).response.reason).toBe("internal");
  expect((await one.mutate("absent", "hunter2")).response.reason).toBe("not_found");
  expect(lines.slice(atStart).map((line) => JSON.parse(line).msg)).toEqual(["a token was refused", "a request failed"]);
  expect(lines.join()).toContain("nope");
  expect(lines.join()).not.toContain("hunter2");
});

test("on SIGTERM it answers the write under way, and exits with 0", async () => {
  const database = await newDatabase();
  const child = spawn(process.execPath, ["--import", "tsx", "test/support/slow-server.ts", database], {
    stdio: ["ignore", "pipe", "inherit"],
  });
  onTestFinished(() => void child.kill("SIGKILL"));
  const url = String((await once(child.stdout, "data"))[0]).trim();
  const sql = await connectSql(database);
  await sql(SEED[0]!);
  const one = await openWire(url, "user:1");
  await one.join();
  const reply = one.mutate("outlast");
  await once(child.stdout, "data");
  child.kill("SIGTERM");
  const [exit, reason] = [once(child, "exit"), new Promise((resolve) => one.socket.once("disconnect", resolve))];
  expect([(await reply).status, await reason, await exit]).toEqual(["ok", "transport close", [0, null]]);
  expect(await sql`SELECT balance FROM users WHERE id = 1`).toEqual([{ balance: 1 }]);
});
