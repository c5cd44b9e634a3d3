import { defineApp, resource } from "replenish/server";
import { expect, test } from "vitest";
import { resources } from "../support/app.ts";
import { Posts, Tags, Users } from "../support/entities.ts";
import { serveSeeded } from "../support/server.ts";

async function asking(app?) {
  const world = await serveSeeded({}, app);
  const one = await world.client();
  const result = async (query) => (await one.ok("watch", { resource: "threads", ...query })).result;
  const ids = async (query) => (await result(query)).ids;
  return { ...world, one, result, ids };
}

test("operators, logic and relations filter as they say", async () => {
  const { sql, ids } = await asking();
  await sql`UPDATE threads SET rank = 5 WHERE id = 1`;
  await sql`INSERT INTO threads (title, rank, category_id) VALUES ('Fourth', 7, 3)`;
  const cases: [object, number[]][] = [
    [{ rank: 5 }, [1]],
    [{ rank: { ne: 5 } }, [4]],
    [{ not: { rank: 5 } }, [4]],
    [{ rank: { gt: 5 } }, [4]],
    [{ rank: { gte: 5, lt: 7 } }, [1]],
    [{ rank: { lte: 7 } }, [1, 4]],
    [{ rank: { in: [7, 8] } }, [4]],
    [{ rank: { in: [] } }, []],
    [{ rank: { is_null: true } }, [2]],
    [{ or: [{ id: 2 }, { and: [{ rank: 7 }, { category_id: 3 }] }] }, [2, 4]],
    [{ or: [] }, []],
    [{ category: { title: "Other" } }, [4]],
    [{ posts: { some: { user: { name: "two" } } } }, [1]],
    [{ posts: { none: {} } }, [4]],
    [{ title: "'; DROP TABLE threads; --" }, []],
  ];
  for (const [where, expected] of cases) expect([where, await ids({ where })]).toEqual([where, expected]);
});

test("contains and starts_with ignore case beyond ASCII, and take wildcards literally", async () => {
  const { sql, ids } = await asking();
  const titles = ["Café 100%", "CAFÉ a_b", "ΟΔΟΣ [é*?]", "x\\y.z (é)"];
  for (const title of titles) await sql`INSERT INTO threads (title, category_id) VALUES (${title}, 1)`;
  const cases: [object, number[]][] = [
    [{ contains: "É" }, [4, 5, 6, 7]],
    [{ starts_with: "cAfé" }, [4, 5]],
    [{ starts_with: "afé" }, []],
    [{ contains: "%" }, [4]],
    [{ contains: "_" }, [5]],
    [{ contains: "οδος" }, [6]],
    [{ contains: "[É*?]" }, [6]],
    [{ contains: "é*" }, [6]],
    [{ contains: "\\y." }, [7]],
    [{ contains: "(É)" }, [7]],
  ];
  for (const [title, expected] of cases) expect([title, await ids({ where: { title } })]).toEqual([title, expected]);
});

test("NULL sorts first when ascending, and the key breaks ties", async () => {
  const { sql, ids } = await asking();
  await sql`INSERT INTO threads (title, rank, category_id) VALUES ('A', 2, 3), ('B', 1, 1), ('C', 2, 3)`;
  expect(await ids({ sort: ["rank"] })).toEqual([1, 2, 5, 4, 6]);
  expect(await ids({ sort: ["-rank"] })).toEqual([4, 6, 5, 1, 2]);
  expect(await ids({ sort: ["-category.title", "-id"] })).toEqual([6, 4, 5, 2, 1]);
  expect(await ids({ sort: ["top"] })).toEqual([4, 6, 5, 1, 2]);
  expect(await ids({ sort: ["-top"] })).toEqual([2, 1, 5, 6, 4]);
});

test.each([["rank"], ["-rank"], ["category.title", "-rank"]])(
  "keyset pages by %s visit every row once, in order",
  async (...sort) => {
    const { sql, ids, result } = await asking();
    await sql`INSERT INTO threads (title, rank, category_id) VALUES ('A', 2, 3), ('B', 1, 1), ('C', 2, 3), ('D', NULL, 3)`;
    const seen: number[] = [];
    for (let after; after !== null;) {
      const page = await result({ sort, limit: 2, after });
      expect(Object.keys(page)).toEqual(["ids", "next"]);
      seen.push(...page.ids);
      after = page.next;
    }
    expect(seen).toEqual(await ids({ sort }));
    expect(seen).toHaveLength(6);
  },
);

test("no rows gives max_page 0, and a far page is empty", async () => {
  const { result } = await asking();
  expect(await result({ where: { id: 99 } })).toEqual({ ids: [], page: 1, per_page: 10, total_count: 0, max_page: 0 });
  expect(await result({ page: Number.MAX_SAFE_INTEGER })).toMatchObject({ ids: [], total_count: 2, max_page: 1 });
});

test("includes follow one-to-one relations from either side, and self-references", async () => {
  const { sql, result } = await asking();
  await sql`INSERT INTO profiles (bio, user_id) VALUES ('bio', 2)`;
  await sql`UPDATE users SET mentor_id = 1 WHERE id > 1`;
  const include = { mentees: { sort: ["-id"], include: { mentor: true, profile: { include: { user: true } } } } };
  expect((await result({ resource: "users", where: { id: 1 }, include })).links).toEqual({
    mentees: [[1, [3, 2]]],
    "mentees.mentor": [
      [3, [1]],
      [2, [1]],
    ],
    "mentees.profile": [[2, [1]]],
    "mentees.profile.user": [[1, [2]]],
  });
});

test("a resource sets its own page size and search, or turns paging, search and sort off", async () => {
  const app = defineApp({
    resources: {
      ...resources,
      users: resource(Users, {
        fields: ["id", "name"],
        read: true,
        perPage: 2,
        search: (text) => ({ name: { starts_with: text } }),
      }),
      posts: resource(Posts, { fields: ["id", "body"], read: true, perPage: false, search: false, sorts: false }),
      tags: resource(Tags, { fields: ["name", "label"], read: true, search: ["label"] }),
    },
  });
  const { one, sql, ids, result } = await asking(app);
  await sql`INSERT INTO tags (name, label) VALUES ('red', 'x'), ('x', 'Dark Red')`;
  expect(await result({ resource: "users" })).toMatchObject({ ids: [1, 2], per_page: 2, max_page: 2 });
  expect(await ids({ resource: "users", search: " T " })).toEqual([2, 3]);
  expect(await ids({ resource: "tags", search: "red dark" })).toEqual(["x"]);
  expect(await ids({ search: "SEC" })).toEqual([2]);
  expect(await result({ resource: "posts" })).toEqual({ ids: [1, 2, 3, 4], total_count: 4 });
  for (const [part, message] of [
    [{ page: 1 }, "page: posts is not paged"],
    [{ search: "a" }, "search: posts cannot be searched"],
    [{ sort: ["id"] }, "sort: posts cannot be sorted"],
  ] as const) {
    expect(await one.refused("watch", { resource: "posts", ...part })).toEqual({ reason: "bad_request", message });
  }
});

test("a mistake in a query is refused with the path to it", async () => {
  const { one, result } = await asking();
  const nest = (depth, wrap, inner) => (depth === 0 ? inner : wrap(nest(depth - 1, wrap, inner)));
  const mentors = (depth) => nest(depth - 1, (include) => ({ mentor: { include } }), { mentor: true });
  const cases: [object, string, string][] = [
    [{ resource: "nope" }, "bad_request", 'unknown resource "nope"'],
    [{ were: {} }, "bad_request", '"were"'],
    [{ where: { or: [{ id: 1 }, { titel: "x" }] } }, "bad_request", "where.or[1].titel: threads has no such field"],
    [
      { where: { posts: { some: { score: { like: 1 } } } } },
      "bad_request",
      "where.posts.some.score.like: unknown operator",
    ],
    [{ where: { posts: { score: 1 } } }, "bad_request", "where.posts.score: a to-many relation takes"],
    [{ where: { rank: "high" } }, "bad_request", "where.rank: expected an integer"],
    [{ where: { rank: { in: [1, true] } } }, "bad_request", "where.rank.in[1]: expected an integer"],
    [{ where: { rank: null } }, "bad_request", "where.rank: cannot compare with null"],
    [{ where: { title: 5 } }, "bad_request", "where.title: expected text"],
    [{ where: { rank: { contains: "5" } } }, "bad_request", "where.rank.contains: only a text field"],
    [{ where: JSON.parse('{"__proto__": 1}') }, "bad_request", "where.__proto__"],
    [{ sort: ["posts.id"] }, "bad_request", 'sort[0]: "posts" is a to-many relation'],
    [{ sort: "id" }, "bad_request", "sort: "],
    [
      { include: { posts: { include: { author: true } } } },
      "bad_request",
      "include.posts.include.author: posts has no such relation",
    ],
    [{ include: { posts: { limit: 0 } } }, "bad_request", "include.posts.limit: "],
    [{ page: 0 }, "bad_request", "page: "],
    [{ page: 2, limit: 5 }, "bad_request", "limit: use either"],
    [
      { limit: 1, sort: ["title"], after: (await result({ limit: 1 })).next },
      "bad_request",
      "after: expected the `next`",
    ],
    [{ per_page: 1001 }, "too_large", "per_page: at most 1000"],
    [{ include: { posts: { limit: 1001 } } }, "too_large", "include.posts.limit: at most 1000"],
    [{ where: nest(8, (not) => ({ not }), { id: 1 }) }, "too_large", "may nest 8 deep"],
    [{ resource: "users", include: mentors(5) }, "too_large", "may nest 4 deep"],
    [{ where: { or: Array.from({ length: 300 }, (_, id) => ({ id })) } }, "too_large", "200 terms"],
  ];
  for (const [query, reason, message] of cases) {
    expect(await one.refused("watch", { resource: "threads", ...query })).toEqual({
      reason,
      message: expect.stringContaining(message),
    });
  }
  await result({ where: nest(7, (not) => ({ not }), { id: 1 }) });
  await result({ resource: "users", include: mentors(4) });
});
