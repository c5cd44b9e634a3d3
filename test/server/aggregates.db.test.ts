import { pino } from "pino";
import { defineApp, resource } from "replenish/server";
import { EntitySchema } from "typeorm";
import { expect, test } from "vitest";
import { dialect } from "../support/database.ts";
import { series, serveApp, serveSeeded } from "../support/server.ts";

test("P5: an aggregate counts only what the viewer may read, and changes in the same delta as the rows", async () => {
  const { client, sql } = await serveSeeded();
  const [member, stranger] = [await client(1), await client(2)];
  const query = {
    resource: "users",
    where: { id: 1 },
    aggregate: { wrote: { count: "posts" } },
    include: { posts: true },
  };
  const [mine, theirs] = [await member.watch(query), await stranger.watch(query)];
  expect([mine, theirs].map(({ result }) => result.aggregates)).toEqual([
    { "": [[1, { wrote: 3 }]] },
    { "": [[1, { wrote: 2 }]] },
  ]);
  await sql`INSERT INTO posts (id, body, thread_id, user_id) VALUES (9, 'secret', 3, 1)`;
  expect(await stranger.news()).toEqual([]);
  expect(await member.news()).toMatchObject([
    { put: { posts: [{ id: 9 }] }, results: { [mine.id]: { aggregates: { "": [[1, { wrote: 4 }]] } } } },
  ]);
  expect(member.get("users", 1)).not.toHaveProperty("wrote");
});

test("over no rows, count and sum are 0 and the others null, in the one group that there then is", async () => {
  const one = await (await serveSeeded()).client();
  const aggregate = { n: { count: true }, sum: { sum: "score" }, avg: { avg: "score" }, min: { min: "body" } };
  const totals = (group_by: string[]) =>
    one.watch({ resource: "posts", where: { id: 99 }, totals: { group_by, aggregate } });
  expect((await totals([])).result.groups).toEqual([{ n: 0, sum: 0, avg: null, min: null }]);
  expect((await totals(["thread_id"])).result.groups).toEqual([]);
});

test("decimals and large integers stay exact as rows come and go", async () => {
  const Line = new EntitySchema<any>({
    name: "lines",
    columns: {
      id: { type: "integer", primary: true },
      price: { type: "decimal", precision: 14, scale: 2 },
      big: { type: "bigint" },
    },
  });
  const { client, sql } = await serveApp(
    defineApp({ resources: { lines: resource(Line, { fields: ["id", "price", "big"], read: true }) } }),
  );
  await sql`INSERT INTO lines VALUES (1, 0.10, 9223372036854775807), (2, 0.20, 9223372036854775807)`;
  const one = await client();
  const aggregate = { price: { sum: "price" }, mean: { avg: "price" }, big: { sum: "big" }, most: { max: "big" } };
  const totals = await one.watch({ resource: "lines", totals: { aggregate } });
  expect(totals.result.groups).toEqual([
    { price: "0.30", mean: "0.15", big: "18446744073709551614", most: "9223372036854775807" },
  ]);
  await sql`INSERT INTO lines VALUES (3, 999999999999.99, -9223372036854775807)`;
  await sql`DELETE FROM lines WHERE id = 1`;
  await one.settle();
  expect(totals.result.groups).toEqual([
    { price: "1000000000000.19", mean: "500000000000.095", big: 0, most: "9223372036854775807" },
  ]);
});

test("a page that ends at `until` grows and shrinks, so that no row falls between it and the next", async () => {
  const { client, sql } = await serveSeeded();
  const one = await client(1);
  const query = { resource: "posts", sort: ["body"], limit: 2 };
  const { next } = (await one.watch(query)).result;
  const pages = [await one.watch({ ...query, until: next }), await one.watch({ ...query, after: next })];
  await sql`INSERT INTO posts (id, body, thread_id) VALUES (8, 'aa', 1), (9, 'ab', 1)`;
  await sql`DELETE FROM posts WHERE id = 2`;
  await one.settle();
  expect(pages.map(({ result }) => result)).toEqual([
    { ids: [1, 8, 9], next },
    { ids: [3, 4], next: null },
  ]);
});

test("a mistake in an aggregate is refused with its path, and a hidden field is no field", async () => {
  const { client, sql } = await serveSeeded({ limits: { pageSize: 3 } });
  const one = await client(1);
  const ofRows = (n: unknown) => ({ resource: "posts", aggregate: { n } });
  const mistakes: [object, string][] = [
    [ofRows({ count: "replies" }), 'aggregate.n.count: posts has no relation "replies"'],
    [ofRows({ min: "user.email" }), 'aggregate.n.min: users has no field "email"'],
    [ofRows({ sum: "user.name" }), 'aggregate.n.sum: "name" is not a number'],
    [ofRows({ count: "user", sum: "user.id" }), "aggregate.n: expected one of count, sum, avg, min, max"],
    [ofRows({ count: "user", where: { email: "x" } }), "aggregate.n.where.email: users has no such field"],
    [ofRows({ count: true }), "aggregate.n: a row's aggregate is over one of its relations"],
    [{ resource: "posts", aggregate: { body: { count: "user" } } }, "aggregate.body: the name is that of a field"],
    [{ resource: "posts", include: { user: { where: { email: "x" } } } }, "include.user.where.email: users has no"],
    [{ resource: "users", totals: { group_by: ["email"], aggregate: {} } }, 'group_by[0]: users has no field "email"'],
    [{ resource: "users", limit: 1, totals: { aggregate: {} } }, "limit: `totals` gives no rows"],
    [{ resource: "users", until: "x" }, "until: expected the `next` of an earlier result"],
  ];
  for (const [query, message] of mistakes)
    expect(await one.refused("watch", query)).toEqual({
      reason: "bad_request",
      message: expect.stringContaining(message),
    });

  const byName = await one.watch({ resource: "users", totals: { group_by: ["name"], aggregate: {} } });
  await sql`INSERT INTO users (name) VALUES ('four')`;
  await expect
    .poll(() => byName.result.error)
    .toEqual({ reason: "too_large", message: "group_by: there may be 3 groups" });
});

test("a slow query is logged once, with its shape, SQL, plan and the index that would help, and no value", async () => {
  const lines: any[] = [];
  const log = pino({}, { write: (line) => void lines.push(JSON.parse(line)) });
  const { client, sql } = await serveSeeded({ log, limits: { queryMs: 50 } });
  await sql(`INSERT INTO posts (body, thread_id, user_id) SELECT 'x', 1, 1 FROM ${series(4000)}`);
  const one = await client();
  const where = (body: string) => ({
    score: 0,
    or: [
      { id: 0 },
      {
        user: {
          or: [
            { id: 0 },
            { posts: { some: { or: [{ body }, { thread: { posts: { some: { body: { contains: body } } } } }] } } },
          ],
        },
      },
    ],
  });
  for (const word of ["hunter2", "hunter3"])
    expect(await one.refused("watch", { resource: "posts", where: where(word), sort: ["body"] })).toMatchObject({
      reason: "too_large",
    });

  const slow = () => lines.filter(({ msg }) => msg === "a query was too slow, and was refused or ended");
  await expect.poll(slow).toHaveLength(1);
  const [{ query, sql: statement, plan, advice }] = slow();
  expect(query).toMatch(/^posts where \(score eq \? and .* sort body, id page \?$/);
  expect(statement).toMatch(/^SELECT .* FROM "posts"/);
  expect(plan.join("\n")).toMatch(dialect === "sqlite" ? /SCAN t0/ : /Scan on posts/);
  expect(advice.join("\n")).toMatch(/CREATE INDEX .*"posts" \("score", "body"\)/);
  expect(advice.join("\n")).toMatch(/CREATE INDEX .*"posts" \("user_id"\)/);
  expect(JSON.stringify(lines)).not.toContain("hunter");
});

test("P1: groups sort by value, whatever their field's kind, and need no aggregate", async () => {
  const postgres = dialect === "postgres";
  const ascending: Record<string, [type: object, ...values: string[]]> = {
    price: [{ type: "decimal", precision: 8, scale: 2 }, "-10", "-2.5", "9", "10", "100"],
    big: [
      { type: "bigint" },
      "-9223372036854775807",
      "-9007199254740993",
      "9",
      "9007199254740993",
      "10000000000000001",
    ],
    ratio: [{ type: "double precision" }, postgres ? "'-Infinity'" : "-9e999", "-1", "9", "10", "1e30"],
    at: [
      { type: postgres ? "timestamptz" : "datetime" },
      ...["01 09:00:00Z", "01T12:00:00+02:00", "01 11:00:00Z", "01T11:00:00.5Z", "10 00:00:00"].map(
        (day) => `'2030-01-${day}'`,
      ),
    ],
    done: [{ type: "boolean" }, "NULL", "FALSE", "FALSE", "TRUE", "TRUE"],
    digits: [{ type: "text" }, "'1'", "'10'", "'100'", "'9'", "'a'"],
  };
  const names = Object.keys(ascending);
  const columns = Object.fromEntries(names.map((name) => [name, { ...ascending[name]![0], nullable: true }]));
  const Line = new EntitySchema<any>({
    name: "lines",
    columns: { id: { type: "integer", primary: true }, ...columns } as any,
  });
  const lines = resource(Line, { fields: ["id", ...names], read: true });
  const { client, sql } = await serveApp(defineApp({ resources: { lines } }));
  const ids = [1, 2, 3, 4, 5];
  for (const id of ids)
    await sql(`INSERT INTO lines VALUES (${id}, ${names.map((name) => ascending[name]![id] as string).join()})`);
  const one = await client();
  await one.fetch({ lines: ids });
  for (const name of names) {
    const { result } = await one.watch({ resource: "lines", totals: { group_by: [name] } });
    const values = new Set(ids.map((id) => one.get("lines", id)[name]));
    expect.soft(result.groups).toEqual(Array.from(values, (value) => ({ [name]: value })));
  }
});
