// Aggregates, totals and the other additions to queries, over GraphQL and Phoenix.
import { graphql } from "replenish/graphql";
import { defineApp, phoenix, resource } from "replenish/server";
import { expect, test } from "vitest";
import { authenticate, resources } from "../support/app.ts";
import { Posts } from "../support/entities.ts";
import { apolloClient, phoenixClient, post, serveTransports } from "./support.ts";

/** Thread 1 has posts scored 1 and 2, thread 2 one scored 3, and the private thread 3 one scored 4. */
async function scoredForum(...given: Parameters<typeof serveTransports>) {
  const world = await serveTransports(...given);
  await world.sql`UPDATE posts SET score = id`;
  async function data(query: string, token?: string) {
    const answer = await post(world.url, query, { token });
    expect(answer.errors).toBeUndefined();
    return answer.data;
  }
  const refusal = async (query: string) => {
    const [{ message, extensions }] = (await post(world.url, query)).errors;
    return `${extensions.reason}: ${message}`;
  };
  return { ...world, data, refusal };
}

test("P5: a relation's aggregates, at any depth, are over the rows that the viewer may read", async () => {
  const { data } = await scoredForum();
  const query = `{ user(id: 1) {
    posts_aggregate { count sum { score } avg { score } max { body } }
    high: posts_aggregate(where: { score: { gt: 3 } }) { count min { score } }
    posts(where: { score: { lt: 3 } }) { thread { posts_aggregate { count low: count(where: { score: { eq: 1 } }) } } }
  } }`;
  const posts = [{ thread: { posts_aggregate: { count: 2, low: 1 } } }];
  expect((await data(query)).user).toEqual({
    posts_aggregate: { count: 2, sum: { score: 4 }, avg: { score: 2 }, max: { body: "c" } },
    high: { count: 0, min: { score: null } },
    posts,
  });
  expect((await data(query, "user:1")).user).toMatchObject({ high: { count: 1, min: { score: 4 } }, posts });
  expect(await data("{ category(id: 1) { threads_aggregate { count posts_aggregate { count } } } }")).toEqual({
    category: { threads_aggregate: { count: 2, posts_aggregate: { count: 3 } } },
  });
});

test("aliases of a relation may differ in `where`, and rows sort by an aggregate or its alias", async () => {
  const { data } = await scoredForum();
  const found = await data(`{
    byCount: threads(sort: ["posts_aggregate.count"]) { id }
    byAlias: threads(sort: ["-odd.sum.score"]) { id odd: posts_aggregate(where: { score: { ne: 2 } }) { count } }
    category(id: 1) {
      threads(sort: ["-posts_aggregate.max.score"], limit: 1) { id }
      first: threads(where: { id: { eq: 1 } }) { posts_aggregate { count } }
      second: threads(where: { id: { eq: 2 } }) { posts_aggregate { count } }
    }
  }`);
  expect(found).toMatchObject({
    byCount: [{ id: 2 }, { id: 1 }],
    byAlias: [{ id: 2 }, { id: 1 }],
    category: {
      threads: [{ id: 2 }],
      first: [{ posts_aggregate: { count: 2 } }],
      second: [{ posts_aggregate: { count: 1 } }],
    },
  });
});

test("P2: subscriptions follow counts, totals and a page that ends at `until`", async () => {
  const { url, sql, data } = await scoredForum();
  const { next } = (await data('{ posts_page(sort: ["score"], limit: 2) { next } }')).posts_page;
  const { subscribe } = apolloClient(url);
  const counts = await subscribe("subscription { thread(id: 1) { posts_aggregate { count } } }");
  const page = await subscribe(`subscription { posts(sort: ["score"], until: "${next}") { id } }`);
  const totals = await subscribe(
    'subscription { posts_totals(group_by: ["thread.title"]) { group { thread { title } } count sum { score } } }',
  );
  await sql`INSERT INTO posts (body, thread_id, score) VALUES ('new', 1, -5)`;
  await expect.poll(() => counts.results.map(({ thread }) => thread.posts_aggregate.count)).toEqual([2, 3]);
  await expect.poll(() => page.results.at(-1).posts.map(({ id }) => id)).toEqual([5, 1, 2]);
  await expect
    .poll(() => totals.results.at(-1).posts_totals)
    .toMatchObject([
      { group: { thread: { title: "First" } }, count: 3, sum: { score: -2 } },
      { group: { thread: { title: "Second" } }, count: 1, sum: { score: 3 } },
    ]);
  expect(
    await data(`{
      all: threads_totals(search: "first") { count posts_aggregate { count } }
      users: posts_totals(where: { score: { gt: 0 } }, group_by: ["user_id"]) { group { user_id } }
    }`),
  ).toEqual({
    all: [{ count: 1, posts_aggregate: { count: 3 } }],
    users: [{ group: { user_id: 1 } }, { group: { user_id: 2 } }],
  });
});

test("P7: mistakes name their place, and each aggregate counts towards the complexity", async () => {
  const { refusal, data } = await scoredForum({ transports: [graphql({ limits: { complexity: 450 } })] });
  for (const [query, start] of Object.entries({
    '{ threads(sort: ["posts_aggregate.sum"]) { id } }': 'sort[0]: "posts_aggregate.sum" is no aggregate',
    "{ threads { n: posts_aggregate(where: { score: { eq: null } }) { count } } }": "n.count.where.score.eq: ",
    "{ threads { posts(where: { score: { eq: null } }) { id } } }": "include.posts.where.score.eq: ",
    '{ posts_totals(group_by: ["nope"]) { count } }': "group_by[0]: ",
    "{ posts_totals { group { score } } }": 'group_by: it does not name "score"',
    '{ posts(until: "x") { id } }': "until: ",
    "{ users { posts_aggregate(where: {}) { thread_aggregate { count } } } }": "thread_aggregate: ",
  }))
    expect(await refusal(query)).toContain(`bad_request: ${start}`);
  await data("{ posts_totals { count sum { id score } } }");
  expect(await refusal("{ posts_totals { count sum { id score thread_id } } }")).toMatch(/^too_large.*complexity/);
});

test("an app's own names keep their meaning, and its resolvers' rows have aggregates", async () => {
  const app = defineApp({
    resources: { ...resources, posts_totals: resource(Posts, { fields: ["id"], read: true }) },
    authenticate,
  });
  const transport = graphql({
    typeDefs: `type PostAggregate { mine: Int }
      extend type User { posts_aggregate: PostAggregate }
      extend type Query { first: Thread, replies: Int, total: Int }`,
    resolvers: {
      User: { posts_aggregate: () => ({ mine: 7 }) },
      Query: {
        first: () => ({ id: 1 }),
        replies: async (_, __, { query }) =>
          (await query({ resource: "threads", aggregate: { n: { count: "posts" } } }))[0]!.n,
        total: async (_, __, { query }) =>
          (await query({ resource: "posts", totals: { aggregate: { n: { count: true } } } }))[0]!.n,
      },
    },
  });
  const { data } = await scoredForum({ transports: [transport] }, app);
  expect(
    await data(`{
      posts_totals(limit: 1) { id } posts_totals_ { count } replies total first { posts_aggregate { count } }
      user(id: 2) { posts_aggregate { mine } posts_aggregate_ { __typename count } }
    }`),
  ).toEqual({
    posts_totals: [{ id: 1 }],
    posts_totals_: [{ count: 3 }],
    replies: 2,
    total: 3,
    first: { posts_aggregate: { count: 2 } },
    user: { posts_aggregate: { mine: 7 }, posts_aggregate_: { __typename: "PostAggregate_", count: 1 } },
  });
});

test("P2: Phoenix clients get aggregates and groups, live, from watches, the app's queries and topics", async () => {
  const totals = { resource: "posts" as const, totals: { aggregate: { points: { sum: "score" } } } };
  const counted = { resource: "threads" as const, aggregate: { n: { count: "posts" } }, sort: ["n"] };
  const app = defineApp({
    resources,
    topics: { totals: () => ({ query: totals }), counted: () => ({ query: counted }) },
  });
  const { url, sql } = await scoredForum({ transports: [phoenix({ queries: { points: totals } })] }, app);
  const { join } = phoenixClient(url);
  const [store, groups, counts] = [await join(), await join("totals"), await join("counted")];
  await store.push("points");
  await store.push("watch", counted);
  await expect(store.push("watch", { ...counted, aggregate: { n: { sum: "posts.body" } } })).rejects.toMatchObject({
    reason: "bad_request",
    message: expect.stringContaining("aggregate.n.sum: "),
  });

  await sql`INSERT INTO posts (body, thread_id, score) VALUES ('x', 2, 10), ('y', 2, 10)`;
  const sorted = {
    ids: [1, 2],
    aggregates: {
      "": [
        [1, { n: 2 }],
        [2, { n: 3 }],
      ],
    },
  };
  await expect
    .poll(() => groups.got("result").map((result) => result.groups))
    .toEqual([[{ points: 6 }], [{ points: 26 }]]);
  await expect.poll(() => counts.got("result")).toMatchObject([{ ids: [2, 1] }, sorted]);
  await expect
    .poll(() => Object.values<any>(store.got("merge")[0]?.results ?? {}).sort((a, b) => a.ids.length - b.ids.length))
    .toMatchObject([{ groups: [{ points: 26 }] }, sorted]);
});
