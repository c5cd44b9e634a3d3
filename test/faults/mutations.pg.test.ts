// On PostgreSQL each mutation has a transaction of its own, on a pool.
import pg from "pg";
import { ReplenishError } from "replenish/server";
import { expect, onTestFinished, test } from "vitest";
import { connectSql, newDatabase } from "../support/database.ts";
import { startRelay } from "../support/delay-relay.ts";
import { Posts, Tags, Users } from "../support/entities.ts";
import { noPgBouncer, startPgBouncer } from "../support/pgbouncer.ts";
import { answer, serveMutations, signal } from "./support/mutations.ts";

const STATE = `SELECT coalesce(current_setting('app.tenant', true), '') AS tenant, current_user AS role,
  current_setting('search_path') AS path, current_setting('work_mem') AS memory,
  (SELECT count(*)::int FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()) AS locks,
  (SELECT count(*)::int FROM pg_listening_channels() name WHERE name = 'somewhere') AS channels, (SELECT count(*)::int FROM pg_cursors WHERE is_holdable) AS cursors`;

const LEFTOVERS = [
  "SELECT set_config('app.tenant', 'acme', true)",
  "SELECT set_config('app.tenant', 'acme', false)",
  "SET LOCAL work_mem = '77MB'",
  "SET work_mem = '77MB'; SET search_path = pg_catalog",
  "SET LOCAL ROLE pg_database_owner",
  "SET ROLE pg_database_owner",
  "SELECT pg_advisory_xact_lock(7)",
  "SELECT pg_advisory_lock(7)",
  "LISTEN somewhere",
  "DECLARE kept CURSOR WITH HOLD FOR SELECT 1",
];

const sessionMutations = {
  async leave({ db, input: [sql, refuse] }) {
    await db.query(sql);
    if (refuse) throw new ReplenishError("forbidden", "no");
  },
  state: ({ db }) => db.query(STATE),
};

async function expectCleanStarts(one, leftovers: string[]) {
  const clean = answer(await one.mutate("state"));
  for (const sql of leftovers) {
    for (const refuse of [false, true]) {
      const replies = await Promise.all([one.mutate("leave", [sql, refuse]), one.mutate("state")]);
      expect([sql, ...replies.map(answer)]).toEqual([sql, refuse ? "forbidden" : null, clean]);
    }
  }
  return clean[0];
}

test("P5: each mutation starts clean, whatever the one before it has set", async () => {
  const { one, sql } = await serveMutations(sessionMutations, { pool: { writes: 1 } });
  await sql`CREATE FUNCTION choose() RETURNS text LANGUAGE sql AS $$SELECT set_config('app.tenant', 'hidden', false)$$`;
  await expectCleanStarts(one, [...LEFTOVERS, "SELECT choose()"]);
});

test.for([
  ["makes settings", "SET app.tenant = 'from the pool'; SET work_mem = '9MB'"],
  ["does more", "PREPARE once AS SELECT 1; SET app.tenant = 'from the pool'; SET work_mem = '9MB'"],
])("P5: a clean start includes the pool's onConnect, when it %s", async ([, setup]) => {
  const extra = { onConnect: (client) => client.query(setup) };
  const { one } = await serveMutations(sessionMutations, { pool: { writes: 1 } }, { extra });
  expect(await expectCleanStarts(one, LEFTOVERS.slice(1, 6))).toMatchObject({ tenant: "from the pool", memory: "9MB" });
});

test("P6: SET CONSTRAINTS holds for one mutation, and a deferred trigger sees that mutation's settings", async () => {
  const { one, sql } = await serveMutations({
    async note({ db, input: [tenant, mode] }) {
      await db.query("SELECT set_config('app.tenant', $1, true)", [tenant]);
      if (mode) await db.query(`SET CONSTRAINTS ALL ${mode}`);
      await db.query("INSERT INTO notes VALUES ($1)", [tenant]);
      return (await db.query("SELECT 1 FROM tags WHERE name = $1", [tenant])).length;
    },
  });
  await sql`CREATE TABLE notes (body text);
    CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN INSERT INTO tags (name, label) VALUES (NEW.body, current_setting('app.tenant')); RETURN NULL; END$$;
    CREATE CONSTRAINT TRIGGER audit AFTER INSERT ON notes DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION audit()`;
  const replies = await Promise.all([["a", "IMMEDIATE"], ["b"], ["c"]].map((input) => one.mutate("note", input)));
  expect(replies.map(answer)).toEqual([1, 0, 0]);
  expect(await sql`SELECT name FROM tags WHERE name = label`).toHaveLength(3);
});

test("P8: nothing of a mutation's or of Replenish's shows on the connections that the app can reach", async () => {
  const outside = "SELECT current_setting('statement_timeout') AS timeout, '2030-01-01'::timestamp AS time";
  const { one, appSource } = await serveMutations({ outside: ({ db }) => db.connection.query(outside) }, {}, {});
  const expected = JSON.parse(JSON.stringify(await appSource.query(outside)));
  for (let i = 0; i < 3; i++) expect(answer(await one.mutate("outside"))).toEqual(expected);
});

test("P6: a write to a locked row is `unavailable`, delays no other connection, and applies when sent again", async () => {
  const { one, client, database, url } = await serveMutations(
    {},
    { limits: { mutationMs: 4000 }, pool: { writes: 4 } },
  );
  const rival = await connectSql(database);
  await rival`BEGIN; SELECT FROM posts WHERE id = 1 FOR UPDATE`;
  const crowd = await Promise.all(Array.from({ length: 8 }, () => client(2)));
  let answered = 0;
  const locked = [one, ...crowd].map((each, i) =>
    each.mutate("add_score", { id: 1, by: 1 }, `m${i}`).finally(() => answered++),
  );
  const bystander = await client(2);
  for (const score of [1, 2, 3])
    expect(answer(await bystander.mutate("add_score", { id: 2, by: 1 }))).toEqual({ score });
  expect(answered).toBe(0);

  expect(new Set((await Promise.all(locked)).map(answer))).toEqual(new Set(["unavailable"]));
  expect((await fetch(`${url}/healthz`)).status).toBe(200);
  const again = one.mutate("add_score", { id: 1, by: 1 }, "m0");
  await rival`COMMIT`;
  expect(answer(await again)).toEqual({ score: 1 });
});

test("P6: a slow mutation delays its own connection's next, and no other's", async () => {
  const [started, go] = [signal(), signal()];
  const { one, client, tags } = await serveMutations({
    async add({ db, input }) {
      await db.insert(Tags, { name: input });
      if (input === "slow") await (started.send(), go.sent);
    },
  });
  const own = Promise.all([one.mutate("add", "slow"), one.mutate("add", "next")]);
  await started.sent;
  await (await client(1)).mutate("add", "other");
  expect(await tags()).toEqual(["other"]);
  go.send();
  expect((await own).map(answer)).toEqual([null, null]);
});

test("P6: when open connections go silent, a write under way is `unavailable`, health tells, and writes recover", async () => {
  const relay = await startRelay(await newDatabase());
  onTestFinished(() => relay.close());
  let silence = false;
  const { one, server, url } = await serveMutations(
    {
      add: ({ db, input }) => (
        silence && relay.silence(),
        (silence = false),
        db.insert(Tags, { name: input }).then(() => input)
      ),
    },
    { database: relay.url, limits: { mutationMs: 300 } },
  );
  await one.mutate("add", "before");
  const add = (name) => server.mutate("add", name, { viewer: { id: 1 }, id: name });
  silence = true;
  await expect(add("cut off")).rejects.toMatchObject({ reason: "unavailable" });
  expect((await fetch(`${url}/healthz`)).status).toBe(503);
  expect(await add("cut off")).toBe("cut off");
  relay.silence();
  expect(await add("idle")).toBe("idle");
  relay.cut();
});

test("P6: while an outside writer keeps changing one row, only the write to that row can fail", async () => {
  const { one, client, sql } = await serveMutations(
    {
      async beaten({ db }) {
        await db.findOneBy(Users, { id: 1 });
        await sql`UPDATE users SET balance = balance + 1 WHERE id = 1`;
        await db.update(Users, 1, { name: "never" });
      },
    },
    { limits: { mutationMs: 700 } },
  );
  const others = await Promise.all([1, 2, 3].map(() => client(2)));
  const replies = await Promise.all([
    one.mutate("beaten"),
    ...others.map((each) => each.mutate("create_post", { thread_id: 1, body: "b" })),
  ]);
  expect(replies.map(({ status, response }) => response.reason ?? status)).toEqual(["unavailable", "ok", "ok", "ok"]);
});

test("P6: a slow mutation is not starved by quick ones on the same row, from any server", async () => {
  const { one, client, another, sql } = await serveMutations({
    async slow({ db }) {
      const { score } = await db.findOneBy(Posts, { id: 1 });
      await db.query("SELECT pg_sleep(0.05)");
      await db.update(Posts, 1, { score: score + 1000 });
    },
  });
  let quick = 0;
  let going = true;
  const rivals = [await client(2), await client(2, (await another()).url)].map(async (each) => {
    while (going) if ((await each.mutate("add_score", { id: 1, by: 1 })).status === "ok") quick++;
  });
  const reply = await one.mutate("slow");
  going = false;
  await Promise.all(rivals);
  expect([answer(reply), await sql`SELECT score FROM posts WHERE id = 1`]).toEqual([null, [{ score: 1000 + quick }]]);
});

test("P6: a conflict is retried when its error is wrapped in `cause`, or swallowed", async () => {
  const beaten = new Set<string>();
  const { one, sql } = await serveMutations({
    async add({ db, input }) {
      const { balance } = await db.findOneBy(Users, { id: 1 });
      if (!beaten.has(input)) await (beaten.add(input), sql`UPDATE users SET balance = balance + 10 WHERE id = 1`);
      await db.update(Users, 1, { balance: balance + 1 }).catch(({ driverError }) => {
        if (input === "wrapped") throw new Error("failed query", { cause: driverError });
      });
    },
  });
  for (const input of ["wrapped", "swallowed"]) expect(answer(await one.mutate("add", input))).toBe(null);
  expect(await sql`SELECT balance FROM users WHERE id = 1`).toEqual([{ balance: 22 }]);
});

test("P6: a mutation's own NOWAIT lock fails at once, and its error is the mutation's to catch", async () => {
  const { one, database } = await serveMutations({
    grab: ({ db }) =>
      db
        .transaction((inner) =>
          inner.findOne(Users, { where: { id: 1 }, lock: { mode: "pessimistic_write", onLocked: "nowait" } }),
        )
        .then(
          () => "mine",
          () => "busy",
        ),
  });
  const rival = await connectSql(database);
  await rival`BEGIN; SELECT FROM users FOR UPDATE`;
  expect(answer(await one.mutate("grab"))).toBe("busy");
  await rival`COMMIT`;
  expect(answer(await one.mutate("grab"))).toBe("mine");
});

test("P6: a stream reads inside the mutation's transaction", async () => {
  const { one } = await serveMutations({
    async stream({ db, input }) {
      if (input) await db.insert(Users, { name: input });
      const names: string[] = [];
      for await (const row of await db.createQueryBuilder(Users, "u").orderBy("id").stream()) names.push(row.u_name);
      return names;
    },
  });
  expect(answer(await one.mutate("stream"))).toEqual(["one", "two", "three"]);
  expect(answer(await one.mutate("stream", "four"))).toEqual(["one", "two", "three", "four"]);
});

test("P6: a migration between two runs of one statement fails neither", async () => {
  const { one, sql } = await serveMutations(
    { note: ({ db, input }) => db.query("INSERT INTO notes (n) VALUES ($1) RETURNING *", [input]) },
    { pool: { writes: 1 } },
  );
  await sql`CREATE TABLE notes (n integer)`;
  expect(answer(await one.mutate("note", 1))).toEqual([{ n: 1 }]);
  await sql`ALTER TABLE notes ALTER n TYPE text, ADD more integer`;
  expect(answer(await one.mutate("note", "text"))).toEqual([{ n: "text", more: null }]);
});

test("`pool.writes` is the most mutations that run at once", async () => {
  let [running, most] = [0, 0];
  const { client } = await serveMutations(
    {
      wait: ({ db }) => (
        (most = Math.max(most, ++running)),
        db.query("SELECT pg_sleep(0.05)").finally(() => running--)
      ),
    },
    { pool: { writes: 3 } },
  );
  const clients = await Promise.all(Array.from({ length: 9 }, () => client(1)));
  await Promise.all(clients.map((each) => each.mutate("wait")));
  expect(most).toBe(3);
});

test.skipIf(noPgBouncer)(
  "P6, P8: through PgBouncer, mutations lose no update and leave nothing on its connections",
  async () => {
    const database = await newDatabase();
    const { another, client, sql } = await serveMutations(sessionMutations, { database });
    const bouncer = await startPgBouncer(database, { default_pool_size: 6 });
    onTestFinished(() => bouncer.close());
    const plain = new pg.Client(bouncer.url).on("error", () => {});
    await plain.connect();
    const app = async (text: string) => (await plain.query(text)).rows;
    const seen = `${STATE}, current_setting('statement_timeout') AS timeout, current_setting('lock_timeout') AS wait`;
    const clean = await app(seen);
    const { url } = await another({ database: bouncer.url });
    const clients = await Promise.all(Array.from({ length: 6 }, () => client(1, url)));
    const add = (each, i) => ["a", "b", "a"].map((id) => each.mutate("add_score", { id: 1, by: 1 }, id + i));
    await Promise.all(clients.flatMap(add));
    expect(await sql`SELECT score FROM posts WHERE id = 1`).toEqual([{ score: 12 }]);

    for (const leftover of LEFTOVERS) {
      expect(answer(await clients[0]!.mutate("leave", [leftover, false]))).toBe(null);
      for (let i = 0; i < 6; i++) expect([leftover, await app(seen)]).toEqual([leftover, clean]);
    }
  },
);

/** Each of two mutations reads one user, waits until the other has read too, and then writes one. Gives the runs. */
async function readThenWrite(first: number[], second: number[]) {
  let runs = 0;
  const bothRead = signal();
  const { client, sql } = await serveMutations({
    async copy({ db, input: [from, to] }) {
      const { balance } = await db.findOneBy(Users, { id: from });
      if (++runs === 2) bothRead.send();
      await bothRead.sent;
      // A change to an indexed column adds an entry to every index, the key's too.
      await db.update(Users, to, { balance: balance + 1, email: `${to}@changed` });
    },
  });
  await sql(`INSERT INTO users (name) SELECT 'more' FROM generate_series(1, 5000); ANALYZE users`);
  const clients = [await client(1), await client(2)];
  await Promise.all([clients[0]!.mutate("copy", first), clients[1]!.mutate("copy", second)]);
  const rows = await sql`SELECT balance FROM users WHERE id < 3 ORDER BY balance`;
  return { runs, balances: rows.map(({ balance }) => balance) };
}

test("P6: mutations on neighbouring rows do not conflict", async () => {
  expect(await readThenWrite([1, 1], [2, 2])).toEqual({ runs: 2, balances: [1, 1] });
});

test("P6: mutations that each write the row that the other read apply one after the other", async () => {
  expect((await readThenWrite([1, 2], [2, 1])).balances).toEqual([1, 2]);
});
