// What works inside the app's own `DataSource.transaction` works in a mutation.
import { ReplenishError } from "replenish/server";
import { expect, test } from "vitest";
import { dialect } from "../support/database.ts";
import { Posts, Tags, Users } from "../support/entities.ts";
import { answer, serveMutations, signal } from "./support/mutations.ts";

async function post({ db, input }) {
  await db.save(Posts, { body: input, thread_id: 1 });
  if (input === "refused") throw new ReplenishError("forbidden", "no");
}

test.for([
  ["event.manager", (event) => event.manager],
  ["event.queryRunner", (event) => event.queryRunner.manager],
])("P6: what a pushed subscriber saves through %s is in the mutation's transaction", async ([, managerOf]: any) => {
  const { one, tags, appSource, sql } = await serveMutations({ post }, {}, {});
  appSource.subscribers.push({
    listenTo: () => "Post",
    afterInsert: (event) => managerOf(event).save(Tags, { name: event.entity.body }),
  } as any);
  const replies = await Promise.all(["a", "refused", "b"].map((body) => one.mutate("post", body)));
  expect(replies.map(answer)).toEqual([null, "forbidden", null]);
  expect(await tags()).toEqual(["a", "b"]);
  expect(await sql`SELECT body FROM posts WHERE id > 4 ORDER BY id`).toEqual([{ body: "a" }, { body: "b" }]);
});

test("P6: a subscriber from the options runs once, inside the transaction", async () => {
  const { EventSubscriber } = await import("typeorm");
  class Audit {
    listenTo = () => "Post";
    afterInsert = (event) => event.manager.save(Tags, { name: `${event.entity.body} ${++runs}` });
  }
  let runs = 0;
  EventSubscriber()(Audit);
  const { one, tags } = await serveMutations({ post }, {}, { subscribers: [Audit] });
  const replies = await Promise.all(["refused", "a"].map((body) => one.mutate("post", body)));
  expect([replies.map(answer), await tags()]).toEqual([["forbidden", null], ["a 2"]]);
});

test("P6: transaction hooks are called as in the app's own transaction, with one runner, and can write afterwards", async () => {
  const { one, tags, appSource } = await serveMutations({ post }, {}, {});
  let heard: string[] = [];
  const hooks = ["Start", "Commit", "Rollback"].flatMap((step) => [
    `beforeTransaction${step}`,
    `afterTransaction${step}`,
  ]);
  const gathered = new WeakMap();
  appSource.subscribers.push(
    {
      ...Object.fromEntries(
        hooks.map((hook) => [hook, (event) => void heard.push(`${hook} ${gathered.get(event.queryRunner) ?? ""}`)]),
      ),
      afterInsert: (event) =>
        void (event.metadata.name === "Post" && gathered.set(event.queryRunner, event.entity.body)),
    },
    {
      afterTransactionCommit: (event) =>
        event.manager.insert(Tags, { name: `${gathered.get(event.queryRunner)} ${heard.length}${++stored}` }),
    },
  );
  let stored = 0;
  for (const input of ["kept", "refused"]) {
    heard = [];
    const runner = appSource.createQueryRunner();
    gathered.delete(runner);
    await runner.manager.transaction((db) => post({ db, input })).catch(() => {});
    await runner.release();
    const inApp = heard;
    heard = [];
    await one.mutate("post", input);
    expect(heard).toEqual(inApp);
    expect(heard).toHaveLength(4);
  }
  expect(await tags()).toEqual(["kept 41", "kept 42"]);
});

test("P6: a hook that throws before the commit refuses the mutation", async () => {
  const { one, appSource, sql } = await serveMutations({ post }, {}, {});
  appSource.subscribers.push({ beforeTransactionCommit: () => Promise.reject(new ReplenishError("forbidden", "no")) });
  expect(answer(await one.mutate("post", "a"))).toBe("forbidden");
  expect(await sql`SELECT id FROM posts WHERE id > 4`).toEqual([]);
});

test("P6: a driver's error is understood inside `cause`", async () => {
  const { one } = await serveMutations({
    wrapped: ({ db }) =>
      db.update(Users, 2, { email: "one@example.com" }).catch(({ driverError }) => {
        throw new Error("failed query", { cause: new Error("in between", { cause: driverError }) });
      }),
  });
  expect((await one.mutate("wrapped")).response.errors).toEqual({ email: ["has already been taken"] });
});

test("P6: TypeORM's `OrFail` gives not_found, and a lost optimistic lock invalid, with no criteria in either", async () => {
  const { OptimisticLockVersionMismatchError } = await import("typeorm");
  const { one } = await serveMutations({
    find: ({ db }) => db.findOneByOrFail(Users, { email: "secret@example.com" }),
    stale: () => Promise.reject(new OptimisticLockVersionMismatchError("User", 1, 2)),
  });
  expect((await one.mutate("find")).response).toEqual({ reason: "not_found", message: "the row does not exist" });
  expect((await one.mutate("stale")).response.errors).toEqual({ base: ["was changed by someone else"] });
});

test("P6: a mutation that commits or rolls back by hand is still all or nothing, and harms no other", async () => {
  const steps = {
    "raw commit": (db) => db.query("COMMIT"),
    "raw rollback": (db) => db.query("/* undo */ rollback;"),
    commit: (db) => db.queryRunner.commitTransaction(),
    rollback: (db) => db.queryRunner.rollbackTransaction(),
    start: (db) => db.queryRunner.startTransaction(),
    refuse: () => Promise.reject(new ReplenishError("forbidden", "no")),
  };
  const { one, tags } = await serveMutations({
    async script({ db, input }) {
      for (const step of input) await (steps[step]?.(db) ?? db.save(Tags, { name: step }));
    },
  });
  const scripts = [
    ["a"],
    ["lost 1", "raw commit", "lost 2", "refuse"],
    ["lost 3", "raw rollback", "b"],
    ["c", "commit", "start", "lost 4", "rollback", "d"],
    ["lost 5", "rollback"],
    ["e", "raw commit", "lost 6", "raw rollback"],
  ];
  const replies = await Promise.all(scripts.map((script) => one.mutate("script", script)));
  expect(replies.map(answer)).toEqual([null, "forbidden", null, null, null, null]);
  expect(await tags()).toEqual(["a", "b", "c", "d", "e"]);
});

test("P6: nested transactions, with or without an isolation level, are savepoints", async () => {
  const { one, tags } = await serveMutations({
    async nest({ db }) {
      await db.transaction("SERIALIZABLE", async (inner) => {
        await inner.getRepository(Tags).extend({}).save({ name: "kept" });
        await inner.transaction((most) => most.insert(Tags, [{ name: "undone" }, { name: "kept" }])).catch(() => {});
        await inner.createQueryBuilder().insert().into(Tags).values({ name: "after" }).execute();
      });
    },
  });
  expect([answer(await one.mutate("nest")), await tags()]).toEqual([null, ["after", "kept"]]);
});

test("P6: a save that the mutation does not await is part of it", async () => {
  const { one, tags } = await serveMutations({
    hasty: ({ db, input }) => void db.save(Tags, { name: input }).catch(() => {}),
  });
  await Promise.all(["a", "b"].map((name) => one.mutate("hasty", name)));
  expect(await tags()).toEqual(["a", "b"]);
});

test("P6: an error that the mutation catches is reported only where the database has dropped the transaction", async () => {
  const { one, tags } = await serveMutations({
    async careless({ db }) {
      await db.insert(Tags, { name: "a" });
      return db.insert(Tags, { name: "a" }).catch(() => "caught");
    },
  });
  const outcome = [answer(await one.mutate("careless")), await tags()];
  expect(outcome).toEqual(dialect === "postgres" ? ["invalid", []] : ["caught", ["a"]]);
});

test("P6: with the `cache` option, a mutation reads fresh rows and can remove the app's entries", async () => {
  const cached = (db) => db.findOne(Users, { where: { id: 1 }, cache: { id: "first", milliseconds: 60_000 } });
  const { one, appSource, sql } = await serveMutations(
    {
      async rename({ db }) {
        const { name } = await cached(db);
        await db.update(Users, 1, { name: `${name}!` });
        await db.connection.queryResultCache.remove(["first"]);
      },
    },
    {},
    { cache: true },
  );
  await appSource.queryResultCache!.synchronize();
  await cached(appSource.manager);
  await sql`UPDATE users SET name = 'fresh' WHERE id = 1`;
  expect(answer(await one.mutate("rename"))).toBe(null);
  expect((await cached(appSource.manager)).name).toBe("fresh!");
});

test("the app's logger hears a mutation's statements", async () => {
  const heard: string[] = [];
  const nothing = () => {};
  const logger = { logQuery: (sql) => heard.push(sql), logQueryError: nothing, logSchemaBuild: nothing, log: nothing };
  const { one } = await serveMutations({ post }, {}, { logger });
  heard.length = 0;
  await one.mutate("post", "a");
  expect(heard[0]).toMatch(/^INSERT INTO "posts"/);
});

test("P6: a mutation past its time limit cannot write, even while a rollback hook has its runner", async () => {
  const [rolledBack, tried] = [signal(), signal()];
  const hang = async ({ db }) => {
    await rolledBack.sent;
    await db.insert(Tags, { name: "late" }).finally(tried.send);
  };
  const { one, tags, appSource } = await serveMutations({ hang }, { limits: { mutationMs: 400 } }, {});
  appSource.subscribers.push({ afterTransactionRollback: () => (rolledBack.send(), tried.sent) });
  expect([answer(await one.mutate("hang")), await tags()]).toEqual(["internal", []]);
});
