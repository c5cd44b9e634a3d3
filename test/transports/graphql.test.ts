import Sqlite from "better-sqlite3";
import { getIntrospectionQuery } from "graphql";
import { graphql } from "replenish/graphql";
import { defineApp, mutation, ReplenishError } from "replenish/server";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { z } from "zod";
import { app, resources } from "../support/app.ts";
import { series } from "../support/server.ts";
import { apolloClient, post, serveTransports } from "./support.ts";

const MORE_POSTS = (count: number) =>
  `INSERT INTO posts (body, thread_id, user_id) SELECT 'p', n % 2 + 1, n % 3 + 1 FROM ${series(count)}`;

/** Counts the SELECTs that SQLite runs on the app's tables. */
function countQueries() {
  const database = new Sqlite(":memory:");
  const spy = vi.spyOn(Object.getPrototypeOf(database.prepare("SELECT 1")), "all");
  database.close();
  onTestFinished(() => spy.mockRestore());
  return async (work: () => Promise<unknown>) => {
    spy.mockClear();
    await work();
    return spy.mock.contexts.filter(({ source }: any) => /"(threads|posts|users)"/.test(source)).length;
  };
}

describe.each([undefined, "socket"] as const)("Apollo Client (over: %s)", (over) => {
  test("queries lists, pages and single rows", async () => {
    const { url } = await serveTransports();
    const data = await apolloClient(url, "user:1", over).query(
      `query ($id: Int!) {
        threads(where: { posts: { some: { user_id: { eq: $id } } } }, search: "sec", sort: ["-id"]) {
          title category { title }
        }
        posts_page(page: 2, per_page: 3) { rows { body user { name } } total_count max_page }
        keyset: posts_page(limit: 4, search: null) { next total_count }
        thread(slug: "first") { id }
        absent: thread(id: 99) { id }
        membership(category_id: 2, user_id: $id) { category { title } }
      }`,
      { id: 1 },
    );
    expect(data).toMatchObject({
      threads: [
        { title: "Secret", category: { title: "Closed" } },
        { title: "Second", category: { title: "Open" } },
      ],
      posts_page: { rows: [{ body: "hush", user: { name: "one" } }], total_count: 4, max_page: 2 },
      keyset: { next: null, total_count: null },
      thread: { __typename: "Thread", id: 1 },
      absent: null,
      membership: { category: { title: "Closed" } },
    });
  });

  test("P6: mutates once for each id, and gets field errors", async () => {
    const { url } = await serveTransports();
    const { mutate } = apolloClient(url, "user:1", over);
    const add = (id?: string) => mutate("mutation ($id: String) { add_score(input: {id: 1, by: 5}, id: $id) }", { id });
    const scores = [await add("a"), await add("a"), await add()].map((data) => data.add_score.score);
    expect(scores).toEqual([5, 5, 10]);
    await expect(mutate('mutation { create_post(input: {thread_id: 1, body: ""}) }')).rejects.toMatchObject({
      errors: [{ path: ["create_post"], extensions: { code: "INVALID", errors: { body: [expect.any(String)] } } }],
    });
  });

  test("P7: what is too deep, complex or long is refused before anything runs", async () => {
    const { url } = await serveTransports();
    const { query } = apolloClient(url, undefined, over);
    const count = countQueries();
    const doubling = Array.from(
      { length: 30 },
      (_, i) => `fragment F${i} on __Type { a: ofType { ...F${i + 1} } b: ofType { ...F${i + 1} } }`,
    );
    const cases = {
      "4 relations": "{ users { mentor { mentor { mentor { mentor { mentor { id } } } } } } }",
      complexity: "{ tags { name } threads(per_page: 1000) { posts(limit: 1000) { id } } }",
      "complexity may": `{ __type(name: "Post") { ...F12 } } ${doubling.slice(12).join(" ")} fragment F30 on __Type { name }`,
      "1000 tokens": `{ threads { ${"id ".repeat(1000)} } }`,
    };
    for (const [cause, text] of Object.entries(cases)) {
      const errors = [{ message: expect.stringContaining(cause), extensions: { reason: "too_large" } }];
      expect(await count(() => expect(query(text)).rejects.toMatchObject({ errors }))).toBe(0);
    }
  });
});

test("aliases of one relation keep their own arguments, through fragments and directives", async () => {
  const { url, server } = await serveTransports();
  const result = await post(
    url,
    `query ($n: Int = 1, $no: Boolean = false) { category(id: 1) { threads(limit: 1) {
      first: posts(limit: $n) { body user { name } }
      ...Last
      last: posts(limit: 1, sort: ["-id"]) { user { name } }
      posts(sort: ["nope"]) @include(if: $no) { id }
    } } }
    fragment Last on Thread { ... { last: posts(limit: 1, sort: ["-id"]) { body } } }`,
  );
  const threads = [{ first: [{ body: "a", user: { name: "one" } }], last: [{ body: "b", user: { name: "two" } }] }];
  expect(result).toEqual({ status: 200, data: { category: { threads } } });
  await expect.poll(() => server.stats()).toMatchObject({ connections: 0, watches: 0, rowsHeld: 0 });
});

test("the number of SQL queries does not grow with the rows, under an app's resolver too", async () => {
  const transport = graphql({
    typeDefs: "extend type Query { mine: [Post!]! }",
    resolvers: { Query: { mine: (_, __, { query }) => query({ resource: "posts", limit: 500 }) } },
  });
  const { url, sql, server } = await serveTransports({ transports: [transport] });
  const count = countQueries();
  const measure = async (posts: number) => {
    const counts: number[] = [];
    for (const text of ["{ threads { posts { user { name } } } }", "{ mine { user { name } } }"]) {
      await expect.poll(() => server.stats().rowsHeld).toBe(0);
      const read = async () => expect(JSON.stringify(await post(url, text)).match(/"name"/g)).toHaveLength(posts);
      counts.push(await count(read));
    }
    return counts;
  };
  const few = await measure(3);
  await sql(MORE_POSTS(300));
  const many = await measure(303);
  expect(Math.min(...many)).toBeGreaterThan(0);
  many.forEach((queries, i) => expect(queries).toBeLessThanOrEqual(few[i]! + 1));
  expect(Math.max(...many)).toBeLessThan(10);
});

test("P7: a result that outgrows the estimate is refused", async () => {
  const { url, sql } = await serveTransports();
  const text = "{ threads { posts { thread { posts { id } } } } }";
  expect((await post(url, text)).errors).toBeUndefined();
  await sql(MORE_POSTS(600));
  expect(await post(url, text)).toMatchObject({ data: null, errors: [{ extensions: { reason: "too_large" } }] });
});

test("a subscription sends the result when it differs, survives a restart, and lets go when stopped", async () => {
  const world = await serveTransports();
  const { subscribe } = apolloClient(world.url);
  const list = await subscribe('subscription { posts(sort: ["-id"], limit: 1) { body user { name } } }');
  const page = await subscribe("subscription { posts_page(per_page: 1) { total_count rows { score } } }");
  const seen = () => list.results.map(({ posts: [{ body, user }] }) => `${body} by ${user.name}`);
  await world.sql("UPDATE posts SET score = 1");
  await expect.poll(() => page.results).toHaveLength(2);
  await world.sql("UPDATE users SET name = 'uno' WHERE id = 1");
  await expect.poll(seen).toEqual(["c by one", "c by uno"]);
  await world.restart(() => world.sql("INSERT INTO posts (body, thread_id, user_id) VALUES ('d', 1, 2)"));
  await expect.poll(seen).toEqual(["c by one", "c by uno", "d by two"]);
  await expect.poll(() => page.results.at(-1).posts_page.total_count).toBe(4);
  list.stop();
  await expect.poll(() => world.server.stats().watches).toBe(1);
});

test("a subscription that the server ends says why", async () => {
  const { url, sql, server } = await serveTransports({ limits: { rowsHeld: 20 } });
  const { errors } = await apolloClient(url).subscribe("subscription { thread(id: 1) { posts { id } } }");
  await sql(MORE_POSTS(100));
  await expect.poll(() => errors).toMatchObject([{ errors: [{ extensions: { reason: "too_large" } }] }]);
  expect(server.stats().watches).toBe(0);
});

test("a subscription over server-sent events ends with its viewer", async () => {
  const { url, sql, server } = await serveTransports();
  const response = await fetch(`${url}/graphql?query=subscription{thread(id:3){title}}`, {
    headers: { accept: "text/event-stream", authorization: "Bearer user:1" },
  });
  let text = "";
  const ended = response
    .body!.pipeThrough(new TextDecoderStream())
    .pipeTo(new WritableStream({ write: (chunk) => void (text += chunk) }));
  await expect.poll(() => text).toContain("Secret");
  await sql("UPDATE threads SET title = 'Renamed'");
  await expect.poll(() => text).toContain("Renamed");
  server.disconnect(1);
  await ended;
  expect(text).toContain('"reason":"unauthorized"');
});

test("bad tokens and bad requests are refused with their cause", async () => {
  const { url } = await serveTransports();
  expect(await post(url, "{ tags { name } }", { token: "nonsense" })).toMatchObject({
    status: 401,
    errors: [{ extensions: { reason: "unauthorized" } }],
  });
  await expect(apolloClient(url, "nonsense", "socket").query("{ tags { name } }")).rejects.toThrow(
    /4403 the token is not valid/,
  );
  const cases = {
    "needs a signed-in viewer": "mutation { delete_post(input: {id: 1}) }",
    "either id or slug": '{ thread(id: 1, slug: "first") { id } }',
    "use is_null": "{ threads(where: {rank: {eq: null}}) { id } }",
    'Cannot query field "email"': "{ users { email } }",
    "Syntax Error": "{",
  };
  for (const [cause, text] of Object.entries(cases)) expect((await post(url, text)).errors[0].message).toContain(cause);
  const page = await fetch(`${url}/graphql`, { headers: { accept: "text/html" } });
  expect(await page.text()).not.toContain("<script");
  expect((await post(url, getIntrospectionQuery({ inputValueDeprecation: true }))).errors).toBeUndefined();
});

test.each([undefined, "socket"] as const)(
  "an app adds types and resolvers, whose faults stay hidden (%s)",
  async (over) => {
    const transport = graphql({
      typeDefs: `
      union Hit = Thread | User
      extend type Query { me: User, hits: [Hit!]!, broken: Int, refused: Int }
      extend type Post { loud: String! }
      extend type Mutation { reply(body: String!): Post }`,
      resolvers: {
        Hit: { __resolveType: (row) => ("title" in row ? "Thread" : "User") },
        Post: { loud: (row: { body: string }) => row.body.toUpperCase() },
        Query: {
          me: async (_, __, { viewer, query }) => (await query({ resource: "users", where: { id: viewer!.id } }))[0],
          hits: (_, __, { query }) => query({ resource: "threads" }),
          broken: () => Promise.reject(new Error("SELECT secret")),
          refused: () => Promise.reject(new ReplenishError("forbidden", "not you")),
        },
        Mutation: {
          async reply(_, { body }, { mutate, query }) {
            const where = (await mutate("create_post", { thread_id: 1, body })) as { id: number };
            return (await query({ resource: "posts", where }))[0];
          },
        },
      },
    });
    const { url } = await serveTransports({ transports: [transport] });
    const { query, mutate } = apolloClient(url, "user:2", over);
    expect(await query("{ me { posts { loud } } hits { ... on Thread { category { title } } } }")).toMatchObject({
      me: { posts: [{ loud: "B" }] },
      hits: [{ category: { title: "Open" } }, { category: { title: "Open" } }],
    });
    expect(await mutate('mutation { reply(body: "hi") { loud user { name } } }')).toMatchObject({
      reply: { loud: "HI", user: { name: "two" } },
    });
    await expect(query("{ broken refused }")).rejects.toMatchObject({
      errors: [
        { message: "the server failed; its log says why", extensions: { reason: "internal" } },
        { message: "not you", extensions: { reason: "forbidden" } },
      ],
    });
  },
);

test("mistakes in the options stop the start", async () => {
  const start = (options) => serveTransports({ transports: [graphql(options)] });
  await expect(start({ resolvers: { Post: { nope: () => 1 } } })).rejects.toThrow("Post.nope");
  await expect(start({ resolvers: { Post: { body: () => 1 } } })).rejects.toThrow("takes no resolver");
  await expect(start({ typeDefs: "extend type Nope { a: Int }" })).rejects.toThrow('"Nope"');
  expect(() => graphql({ limits: { depth: 0 } })).toThrow("positive integer");
  const { url } = await serveTransports({ transports: [graphql({ limits: { depth: 2 } })] }, app);
  expect((await post(url, "{ posts { user { id } } }")).errors[0].message).toContain("depth may be 2");
});

test("a mutation's input is typed where its schema allows, and JSON elsewhere", async () => {
  const echo = (schema) => mutation(schema, ({ input }) => input, { anonymous: true });
  const mutations = {
    "echo.typed": echo(
      z.object({
        "a-b": z.array(z.object({ "1st": z.string().nullable() })),
        either: z.union([z.int(), z.string()]),
        at: z.coerce.date(),
        count: z.int().default(3),
      }),
    ),
    nothing: echo(z.object({})),
    opaque: echo({ "~standard": { version: 1, vendor: "test", validate: (value) => ({ value }) } }),
  };
  const { url } = await serveTransports({}, defineApp({ resources, mutations }));
  const text = `mutation {
    echo_typed(input: { a_b: [{ _1st: null }], either: "x", at: "2020-01-01" }) nothing opaque(input: [{ a: 1 }])
  }`;
  expect((await post(url, text)).data).toEqual({
    echo_typed: { "a-b": [{ "1st": null }], either: "x", at: "2020-01-01T00:00:00.000Z", count: 3 },
    nothing: {},
    opaque: [{ a: 1 }],
  });
  const wrong = await post(url, 'mutation { echo_typed(input: { a_b: [], count: "3" }) }');
  expect(wrong.errors[0].message).toContain("Int cannot represent");
});
