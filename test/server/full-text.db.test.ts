import { defineApp } from "replenish/server";
import { expect, test } from "vitest";
import { uninstall } from "../../server/database/capture/uninstall.ts";
import { resolveLimits } from "../../server/limits.ts";
import { dialect } from "../support/database.ts";
import { entity, published, serveExisting } from "../support/existing.ts";
import { series } from "../support/server.ts";

const postgres = dialect === "postgres";
const Posts = entity("posts", { id: Number, title: String, body: String });
const searching = (fullText: string[], more: object = {}) => ({
  resources: { posts: published(Posts, { search: { fullText, language: "english" }, ...more }) },
});
const POSTS = [
  "CREATE TABLE posts (id integer PRIMARY KEY, title text UNIQUE, body text)",
  `INSERT INTO posts VALUES (1, 'Running a CAFÉ', 'See https://example.com/prices'), (2, 'Cats', 'A cat runs—“Привет” <quickly>'),
   (3, 'Dogs', NULL)`,
];
const SEARCH_OBJECTS = postgres
  ? "SELECT relname AS name FROM pg_class WHERE relname LIKE '%replenish_search%'"
  : "SELECT name FROM sqlite_master WHERE name LIKE '%replenish_search%'";

test("P1: words are found by stem, in any case and with any accent, and are never query syntax", async () => {
  const { ids, logged } = await serveExisting(POSTS, searching(["title", "body"]));
  expect(logged).toEqual([]);
  const cases: [string, number[]][] = [
    ["run", [1, 2]],
    ["cafe RUNS", [1]],
    ["cäfe\u0301 price", [1]],
    ["ПРИВЕТ quickly", [2]],
    ["dog", [3]],
    ["caf", []],
    ["caf*", []],
    ["cats OR dogs", []],
    ["cats | dogs", []],
    ['"cats" -run:* \0 \\', [2]],
    ["c1: cats", []],
    ["?!", []],
    [" ", [1, 2, 3]],
  ];
  for (const [search, expected] of cases) expect.soft(await ids("posts", { search }), search).toEqual(expected);
});

test("P2, P5: a search follows other writers, however they write, and stays within the rule", async () => {
  const { reader, sql } = await serveExisting(POSTS, searching(["title", "body"], { read: () => ({ id: { lt: 9 } }) }));
  const [runs, dogs] = [
    await reader.watch({ resource: "posts", search: "run" }),
    await reader.watch({ resource: "posts", search: "dog" }),
  ];
  const after = async (statement: string) => {
    await sql(statement);
    await reader.settle();
    return [runs.result.ids, dogs.result.ids];
  };
  expect(await after("INSERT INTO posts VALUES (4, 'New', 'dogs run'), (9, 'Hidden', 'run')")).toEqual([
    [1, 2, 4],
    [3, 4],
  ]);
  expect(await after("UPDATE posts SET body = 'sleeps' WHERE id = 2")).toEqual([
    [1, 4],
    [3, 4],
  ]);
  expect(await after("UPDATE posts SET id = 5 WHERE id = 4")).toEqual([
    [1, 5],
    [3, 5],
  ]);
  const replace = postgres
    ? "UPDATE posts SET title = 'A dog' WHERE id = 1"
    : "INSERT OR REPLACE INTO posts VALUES (1, 'A dog', '')";
  expect(await after(replace)).toEqual([[5], [1, 3, 5]]);
  const displace = postgres ? "DELETE FROM posts WHERE id = 5" : "INSERT OR REPLACE INTO posts VALUES (6, 'New', '')";
  expect(await after(displace)).toEqual([[], [1, 3]]);
  expect(await after("INSERT INTO posts VALUES (5, 'Back', 'quiet')")).toEqual([[], [1, 3]]);
  expect(dogs.result.total_count).toBe(2);
});

test("P2: a table with a composite text key is searched, and a very long text can still be written", async () => {
  const Pages = entity("pages", { book: String, page: Number, body: String });
  Pages.options.columns.page!.primary = true;
  const { reader, sql } = await serveExisting(
    [
      `CREATE TABLE pages (book text, page integer, body text, PRIMARY KEY (book, page)) ${postgres ? "" : "WITHOUT ROWID"}`,
      "INSERT INTO pages VALUES ('a', 1, 'whales'), ('a', 2, 'ships')",
    ],
    { resources: { pages: published(Pages, { search: { fullText: ["body"] } }) } },
    { limits: { queryMs: 5000 } },
  );
  const list = await reader.watch({ resource: "pages", search: "whale" });
  await sql`INSERT INTO pages VALUES ('b', 2, ${`whale ${Array.from({ length: 200_000 }, (_, i) => `w${i}`).join(" ")}`})`;
  await expect
    .poll(() => list.result.ids)
    .toEqual([
      ["a", 1],
      ["b", 2],
    ]);
});

test("P8: the index is built only when asked for, follows the fields, survives a migration, and is uninstalled", async () => {
  const world = await serveExisting(POSTS, { resources: { posts: published(Posts) } });
  const objects = () => world.sql(SEARCH_OBJECTS);
  const find = async (search: string) => (await (await world.client()).watch({ resource: "posts", search })).result.ids;
  expect(await objects()).toEqual([]);
  await world.restart(undefined, defineApp(searching(["title"])));
  const first = await objects();
  expect([first.length > 0, await find("run")]).toEqual([true, [1]]);
  await world.restart(undefined, defineApp(searching(["body"])));
  const second = await objects();
  expect([second.length, second.some(({ name }) => name === first[0].name), await find("run")]).toEqual([
    first.length,
    false,
    [2],
  ]);

  await world.sql.transaction(async () => {
    await world.sql`CREATE TABLE copy (id integer PRIMARY KEY, title text, body text)`;
    await world.sql`INSERT INTO copy SELECT id, body, title FROM posts`;
    await world.sql`DROP TABLE posts`;
    await world.sql`ALTER TABLE copy RENAME TO posts`;
  });
  await expect.poll(async () => (await objects()).length).toBe(first.length);
  expect(await find("run")).toEqual([1]);
  await world.server.close();
  await uninstall(world.database, resolveLimits({}));
  expect(await objects()).toEqual([]);
});

test("P9: a rare word is found from the index, in key order and with a count", async () => {
  const { ids, reader, sql } = await serveExisting(
    [
      "CREATE TABLE posts (id integer PRIMARY KEY, title text, body text)",
      `INSERT INTO posts SELECT n, 'common', CASE WHEN n > 29997 THEN 'rare' ELSE 'word' || n END FROM ${series(30_000)}`,
    ],
    searching(["title", "body"]),
    { limits: { queryMs: 100 } },
  );
  expect(await ids("posts", { search: "rare", limit: 2 })).toEqual([29_998, 29_999]);
  const list = await reader.watch({ resource: "posts", search: "rare common", per_page: 2 });
  await sql`UPDATE posts SET body = 'rare' WHERE id = 7`;
  await expect.poll(() => list.result).toMatchObject({ ids: [7, 29_998], total_count: 4 });
});

test.each([
  [{ fullText: [] }, "must list"],
  [{ fullText: ["id"] }, '"id" is not a published text field'],
  [{ fullText: ["title"], language: "en'; --" }, "`language` must be"],
  [{ fullText: ["title"], stem: true }, 'no option "stem"'],
])("the declaration %j is refused at start", async (search, message) => {
  await expect(serveExisting(POSTS, { resources: { posts: published(Posts, { search }) } })).rejects.toThrow(message);
});
