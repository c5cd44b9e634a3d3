// A mutation's `connection`, with the real Drizzle and with plain SQL.
import { eq } from "drizzle-orm";
import { drizzle as onSqlite } from "drizzle-orm/better-sqlite3";
import { drizzle as onPostgres } from "drizzle-orm/node-postgres";
import * as pgCore from "drizzle-orm/pg-core";
import * as sqliteCore from "drizzle-orm/sqlite-core";
import { ReplenishError } from "replenish/server";
import { expect, test } from "vitest";
import { answer, serveMutations } from "./support/mutations.ts";
import { dialect } from "../support/database.ts";
import { Tags } from "../support/entities.ts";

const postgres = dialect === "postgres";
const drizzle: (connection) => any = postgres ? onPostgres : onSqlite;
const { integer, text }: any = postgres ? pgCore : sqliteCore;
const table: any = postgres ? pgCore.pgTable : sqliteCore.sqliteTable;
const tags = table("tags", { name: text().primaryKey() });
const posts = table("posts", { id: integer().primaryKey(), score: integer(), thread_id: integer() });

/** Runs one statement as the driver's users do. */
const run = (connection, sql: string) => (postgres ? connection.query(sql) : connection.prepare(sql).run());

test("P6: Drizzle and TypeORM share the mutation's transaction, and are rolled back together", async () => {
  const {
    one,
    tags: stored,
    server,
  } = await serveMutations({
    async both({ db, connection, input }) {
      await drizzle(connection)
        .insert(tags)
        .values({ name: `${input} 1` });
      await db.insert(Tags, { name: `${input} ${(await db.count(Tags)) + 1}` });
      if (input === "refused") throw new ReplenishError("forbidden", "no");
      return drizzle(connection).select().from(tags).orderBy(tags.name);
    },
  });
  const replies = await Promise.all(["refused", "kept"].map((input) => one.mutate("both", input)));
  expect(replies.map(answer)).toEqual(["forbidden", [{ name: "kept 1" }, { name: "kept 2" }]]);
  await server.transaction(
    async ({ connection }) => void (await drizzle(connection).delete(tags).where(eq(tags.name, "kept 1"))),
  );
  expect(await stored()).toEqual(["kept 2"]);
});

test("Drizzle's constraint violations come back by field", async () => {
  const { one } = await serveMutations({
    twice: ({ connection }) =>
      drizzle(connection)
        .insert(tags)
        .values([{ name: "a" }, { name: "a" }]),
    orphan: ({ connection }) => drizzle(connection).update(posts).set({ thread_id: 99 }).where(eq(posts.id, 1)),
  });
  expect((await one.mutate("twice")).response.errors).toEqual({ name: ["has already been taken"] });
  expect((await one.mutate("orphan")).response.errors).toEqual({ thread_id: ["does not exist"] });
});

test("P6: reading and then writing through Drizzle loses no update", async () => {
  const { client, sql } = await serveMutations({
    async add({ connection }) {
      const db = drizzle(connection);
      const [{ score }] = await db.select().from(posts).where(eq(posts.id, 1));
      await db
        .update(posts)
        .set({ score: score + 1 })
        .where(eq(posts.id, 1));
    },
  });
  const clients = await Promise.all([1, 1, 1, 1].map((user) => client(user)));
  await Promise.all(clients.flatMap((each) => [each.mutate("add"), each.mutate("add")]));
  expect(await sql`SELECT score FROM posts WHERE id = 1`).toEqual([{ score: 8 }]);
});

test("P6: a transaction of Drizzle's, or BEGIN and COMMIT as Kysely sends them, is a savepoint", async () => {
  const { one, tags: stored } = await serveMutations({
    async nest({ connection, input }) {
      const db = drizzle(connection);
      const add = (tx, name) =>
        tx
          .insert(tags)
          .values({ name: `${input} ${name}` })
          [postgres ? "execute" : "run"]();
      const undone = postgres
        ? async (tx) => (await add(tx, "undone"), tx.rollback())
        : (tx) => (add(tx, "undone"), tx.rollback());
      await db.transaction((tx) => add(tx, "a"), { isolationLevel: "read committed", behavior: "immediate" });
      await expect(async () => db.transaction(undone)).rejects.toThrow("Rollback");
      for (const [name, end] of [
        ["b", "commit"],
        ["undone", "rollback"],
      ]) {
        await run(connection, "begin");
        await add(db, name);
        await run(connection, end!);
      }
      await connection[postgres ? "query" : "exec"](
        `BEGIN; INSERT INTO tags (name) VALUES ('${input} ; COMMIT'); COMMIT;`,
      );
      if (input === "refused") throw new ReplenishError("forbidden", "no");
    },
  });
  const replies = await Promise.all(["refused", "kept"].map((input) => one.mutate("nest", input)));
  expect(replies.map(answer)).toEqual(["forbidden", null]);
  expect(await stored()).toEqual(["kept ; COMMIT", "kept a", "kept b"]);
});

test("P6: a connection cannot be closed by a mutation, nor used after it, even by a statement prepared in it", async () => {
  let late: (() => unknown)[] = [];
  const { one, tags: stored } = await serveMutations({
    async keep({ connection }) {
      const prepared = drizzle(connection).insert(tags).values({ name: "late" }).prepare("late");
      late = [
        () => prepared[postgres ? "execute" : "run"](),
        () => run(connection, "INSERT INTO tags (name) VALUES ('late')"),
      ];
      await (postgres ? (connection.release(), connection.end()) : connection.close());
    },
    async next({ db }) {
      const errors: string[] = [];
      for (const use of late) await (async () => use())().catch((error) => errors.push((error.cause ?? error).message));
      await db.insert(Tags, { name: "next" });
      return errors;
    },
  });
  expect(answer(await one.mutate("keep"))).toBe(null);
  expect(answer(await one.mutate("next"))).toEqual(late.map(() => expect.stringMatching(/transaction is over/)));
  expect(await stored()).toEqual(["next"]);
});
