import { expect, test } from "vitest";
import { dialect } from "../support/database.ts";
import { entity, published, serveExisting } from "../support/existing.ts";

const postgres = dialect === "postgres";
const ODD = `a"b.c[0]\\'é $`;
const DOCUMENTS = [
  { origin: { kind: "mail", n: 1 }, tags: ["bug", 1], [ODD]: [{ "": true }] },
  { origin: { kind: "Web", n: "1" }, tags: [["bug"], "1", true], 0: "key" },
  { origin: { kind: null, n: 10.5 }, tags: "bug" },
  ["bug", 2],
  "bug",
];

async function serveDocuments(type: string, declared: string, options: object = {}) {
  const t = published(entity("t", { id: Number, meta: { type: declared, nullable: true } }), options);
  const world = await serveExisting([`CREATE TABLE t (id integer PRIMARY KEY, meta ${type})`], { resources: { t } });
  for (const [i, document] of DOCUMENTS.entries())
    await world.sql`INSERT INTO t VALUES (${i + 1}, ${JSON.stringify(document)})`;
  await world.sql`INSERT INTO t VALUES (6, NULL)`;
  return world;
}

const TYPES = postgres
  ? [
      ["jsonb", "jsonb"],
      ["json", "json"],
      ["text", "simple-json"],
    ]
  : [
      ["json", "json"],
      ["text", "simple-json"],
    ];

test.each(TYPES)(
  "P1: `path` and `has` look inside a %s column, and tell JSON's types apart",
  async (type, declared) => {
    const { ids, sql } = await serveDocuments(type, declared);
    // Neither of these may fail a statement.
    if (type !== "jsonb" && !(postgres && type === "json"))
      await sql`INSERT INTO t VALUES (7, '{oops'), (8, ${"[".repeat(50_000) + "]".repeat(50_000)})`;
    const n = ["origin", "n"];
    const kind = ["origin", "kind"];
    const cases: [object, number[]][] = [
      [{ path: kind, eq: "mail" }, [1]],
      [{ path: n, eq: 1 }, [1]],
      [{ path: n, eq: "1" }, [2]],
      [{ path: n, eq: true }, []],
      [{ path: n, ne: 1 }, [2, 3]],
      [{ path: n, gt: 1, lte: 10.5 }, [3]],
      [{ path: n, gte: "" }, [2]],
      [{ path: kind, lt: "a" }, [2]],
      [{ path: n, in: ["1", 10.5, true] }, [2, 3]],
      [{ path: n, in: [] }, []],
      [{ path: kind, contains: "WE" }, [2]],
      [{ path: n, starts_with: "1" }, [2]],
      [{ path: kind, is_null: false }, [1, 2]],
      [{ path: ["tags", 0], eq: "bug" }, [1]],
      [{ path: ["tags", "0"], eq: "bug" }, []],
      [{ path: [0], eq: "bug" }, [4]],
      [{ path: ["0"], eq: "key" }, [2]],
      [{ path: [], eq: "bug" }, [5]],
      [{ path: [ODD, 0, ""], eq: true }, [1]],
      [{ path: [ODD, 0, ""], eq: 1 }, []],
      [{ path: ["tags"], has: "bug" }, [1]],
      [{ path: ["tags"], has: 1 }, [1]],
      [{ path: ["tags"], has: true }, [2]],
      [{ has: "bug" }, [4]],
      [{ has: "2" }, []],
    ];
    for (const [meta, expected] of cases)
      expect.soft(await ids("t", { where: { meta } }), JSON.stringify(meta)).toEqual(expected);
    // What is missing or null meets no comparison, under `not` too.
    expect(await ids("t", { where: { not: { meta: { path: kind, eq: "mail" } } } })).toEqual([2]);
    expect(await ids("t", { where: { not: { meta: { path: n, gt: 5 } } } })).toEqual([1, 2]);
    expect(await ids("t", { where: { not: { meta: { path: n, in: [1, 2] } } } })).toEqual([2, 3]);
    expect(await ids("t", { where: { not: { meta: { path: ["tags"], has: "bug" } } } })).toEqual([2, 3]);
    expect(await ids("t", { where: { meta: { path: kind, is_null: true }, id: { lt: 7 } } })).toEqual([3, 4, 5, 6]);
  },
);

test("P2, P5: a rule and a watch that look inside JSON follow its changes, for each viewer", async () => {
  const read = (viewer) => ({ meta: { path: ["tags"], has: viewer?.id } });
  const { client, sql, ids } = await serveDocuments("text", "simple-json", { read });
  const [one, two] = [await client(1), await client(2)];
  const query = { resource: "t", where: { meta: { path: ["origin", "kind"], eq: "mail" } } };
  const lists = [await one.watch(query), await two.watch(query)];
  expect([await ids("t"), ...lists.map(({ result }) => result.ids)]).toEqual([[], [1], []]);
  await sql`UPDATE t SET meta = '{"origin":{"kind":"mail"},"tags":[2]}' WHERE id IN (1, 3)`;
  await Promise.all([one.settle(), two.settle()]);
  expect(lists.map(({ result }) => result.ids)).toEqual([[], [1, 3]]);
});

test("P1: `has` finds whole items of a simple-array", async () => {
  const { ids, reader, sql } = await serveExisting(
    [
      "CREATE TABLE t (id integer PRIMARY KEY, tags text)",
      "INSERT INTO t VALUES (1, 'bug,ui'), (2, 'debug,%,7'), (3, ''), (4, NULL)",
    ],
    { resources: { t: published(entity("t", { id: Number, tags: "simple-array" })) } },
  );
  const found = ["bug", "ui", "%", 7, "BUG", "bug,ui", ""].map((has) => ids("t", { where: { tags: { has } } }));
  expect(await Promise.all(found)).toEqual([[1], [1], [2], [2], [], [], []]);
  const others = await reader.watch({ resource: "t", where: { not: { tags: { has: "bug" } } } });
  expect(others.result.ids).toEqual([2, 3]);
  await sql`UPDATE t SET tags = 'bug' WHERE id = 3`;
  await expect.poll(() => others.result.ids).toEqual([2]);
});

test("a mistake in `has` or `path` is refused with its place", async () => {
  const redacted = { type: "simple-json", transformer: { to: (value) => value, from: () => ({}) } };
  const t = published(entity("t", { id: Number, meta: "simple-json", tags: "simple-array", redacted }));
  const { reader } = await serveExisting(
    ["CREATE TABLE t (id integer PRIMARY KEY, meta text, tags text, redacted text)"],
    { resources: { t } },
  );
  const cases: [object, string][] = [
    [{ id: { has: 1 } }, "where.id.has: only"],
    [{ tags: { path: [0], eq: 1 } }, "where.tags.path: only"],
    [{ tags: { has: ["a"] } }, "where.tags.has: expected"],
    [{ meta: { path: "a.b", eq: 1 } }, "where.meta.path: expected a list"],
    [{ meta: { path: ["a", -1], eq: 1 } }, "where.meta.path[1]: expected"],
    [{ meta: { path: ["a"] } }, "where.meta: expected an operator"],
    [{ meta: { path: ["a"], like: 1 } }, "where.meta.like: unknown operator"],
    [{ meta: { path: ["a"], eq: { b: 1 } } }, "where.meta.eq: expected"],
    [{ meta: { path: ["a"], eq: null } }, "where.meta.eq: cannot compare with null"],
    [{ meta: { path: ["a"], gt: true } }, "where.meta.gt: expected"],
    [{ meta: { path: ["a"], in: [1, null] } }, "where.meta.in[1]: expected"],
    [{ redacted: { path: ["a"], eq: 1 } }, 'where.redacted.eq: "redacted" cannot be filtered'],
  ];
  for (const [where, message] of cases)
    expect(await reader.refused("watch", { resource: "t", where })).toEqual({
      reason: "bad_request",
      message: expect.stringContaining(message),
    });
});
