import { execFileSync } from "node:child_process";
import { defineApp, resource } from "replenish/server";
import { beforeAll, expect, test } from "vitest";
import { authenticate, resources } from "../support/app.ts";
import { browserTest, newProfile } from "../support/browser.ts";
import { Posts } from "../support/entities.ts";
import { serveSeeded } from "../support/server.ts";
import { databaseOf, served } from "./terminal.ts";

// The page is served as built, and these tests are of today's source.
beforeAll(() => {
  const script = 'import("./scripts/build-inspector.mjs").then((built) => built.buildInspector())';
  execFileSync(process.execPath, ["-e", script]);
});

const shelf = () =>
  databaseOf(
    "CREATE TABLE authors (id INTEGER PRIMARY KEY, name TEXT)",
    'CREATE TABLE "old books" (id INTEGER PRIMARY KEY, title TEXT, author_id INTEGER REFERENCES authors)',
    "INSERT INTO authors VALUES (1, 'one'), (2, NULL)",
    `WITH RECURSIVE up(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM up WHERE n < 120) INSERT INTO "old books" SELECT n, 'book ' || n, 1 FROM up`,
  );

async function inspect(url: string) {
  const page = await (await newProfile()).newPage();
  const [errors, requests]: string[][] = [[], []];
  page.on("pageerror", (error) => errors!.push(error.message));
  page.on("console", (message) => message.type() === "error" && errors!.push(message.text()));
  page.on("request", (request) => requests!.push(request.url()));
  await page.goto(`${url}/inspector/`);
  const button = (name: string) => page.getByRole("button", { name, exact: true });
  return {
    page,
    errors,
    requests,
    button,
    open: (name: string) => page.getByRole("link", { name, exact: true }).click(),
    column: (n: number) => page.locator(`td:nth-child(${n})`).allTextContents(),
    figure: (name: string) => page.locator(`dt:text-is("${name}") + dd`).textContent(),
    deltas: () => page.getByRole("listitem").allTextContents(),
    async signIn(token: string) {
      await page.getByLabel("Token").fill(token);
      await button("Connect").click();
    },
  };
}

browserTest(
  "P2: a changed cell flashes, its delta is listed, text stays text, and nothing else is loaded",
  async () => {
    const { server, sql } = await served(await shelf(), "--expose", "all");
    const { page, column, deltas, button, errors, requests } = await inspect(server.url);
    await expect.poll(() => column(2)).toEqual(["one", "null"]);
    await page.evaluate(() => {
      const flashed: unknown[] = ((window as any).flashed = []);
      addEventListener("animationstart", (event) => flashed.push((event.target as Element).textContent));
    });

    await sql`UPDATE authors SET name = '<img src=x>' WHERE id = 2`;
    await expect.poll(() => page.evaluate("flashed")).toEqual(["<img src=x>"]);
    expect(await deltas()).toEqual([expect.stringContaining('patch authors {"id":2,"name":"<img src=x>"}')]);

    await button("Pause").click();
    await sql`DELETE FROM authors WHERE id = 2`;
    await expect.poll(() => column(1)).toEqual(["1"]);
    expect(await deltas()).toHaveLength(1);
    await button("Follow").click();
    await expect.poll(async () => (await deltas())[0]).toContain("remove authors 2");
    expect(errors).toEqual([]);
    expect(new Set(requests!.map((url) => new URL(url).origin))).toEqual(new Set([server.url]));
  },
);

browserTest("it pages, sorts and searches, and counts connections and watches", async () => {
  const { server, wire } = await served(await shelf(), "--expose", "all");
  const { page, column, open, button, figure } = await inspect(server.url);
  await open("old books");
  await page.getByText("120 rows").waitFor();
  await button("Next").click();
  await expect.poll(async () => (await column(1))[0]).toBe("51");
  await page.getByRole("searchbox").fill("book 12");
  await button("id").dblclick();
  await expect.poll(() => column(1)).toEqual(["120", "112", "12"]);

  await wire.watch({ resource: "authors" });
  const figures = () => Promise.all(["Connections", "Watches", "Rows held", "Lag"].map(figure));
  await expect.poll(figures).toEqual(["2", "2", "5", expect.stringMatching(/^[\d.,]+ ms$/)]);
});

browserTest("it sends a request or a query, shows the reply, and holds the rows until the next", async () => {
  const { server, sql } = await served(await shelf(), "--expose", "all");
  const { page, button, deltas } = await inspect(server.url);
  const reply = () => page.getByLabel("Reply").textContent();
  async function send(text: string, expected: string) {
    await page.getByLabel("Request", { exact: true }).fill(text);
    await button("Send").click();
    await expect.poll(reply).toContain(expected);
  }
  await send('{"old books": [7, 999]}', "book 7");
  expect(JSON.parse((await reply())!)).toMatchObject({ status: "ok", missing: { "old books": [999] } });
  await sql`UPDATE "old books" SET title = 'seven' WHERE id = 7`;
  await expect.poll(deltas).toEqual([expect.stringContaining("seven")]);

  await send("{oops", "This is not JSON");
  await page.getByLabel("Kind").selectOption("Query");
  await send('{"resource": "nope"}', "unknown resource");
  await expect.poll(() => server.stats().rowsHeld).toBe(2);
  await send('{"resource": "old books", "where": {"id": {"gt": 118}}}', '"total_count": 2');
});

browserTest("P5: it sees what its viewer may, and carries on after a restart", async () => {
  const unpaged = resource(Posts, { fields: ["id"], read: true, perPage: false });
  const world = await serveSeeded(
    { inspector: true },
    defineApp({ resources: { ...resources, unpaged }, authenticate }),
  );
  const { page, column, open, signIn } = await inspect(world.url);
  await open("unpaged");
  await expect.poll(() => column(1)).toEqual(["1", "2", "3", "4"]);
  await open("threads");
  await expect.poll(() => column(2)).toEqual(["First", "Second"]);
  await signIn("user:1");
  await expect.poll(() => column(2)).toEqual(["First", "Second", "Secret"]);
  await world.restart(() => world.sql`DELETE FROM threads WHERE id = 1`);
  await expect.poll(() => column(2)).toEqual(["Second", "Secret"]);
  await signIn("wrong");
  await page.getByRole("alert").getByText("the token is not valid").waitFor();
  expect(await column(2)).toEqual([]);
});

test("P5: the figures are for those who may join", async () => {
  const app = defineApp({ resources, authenticate, allowJoin: (viewer) => viewer !== undefined });
  const { url } = await serveSeeded({ inspector: true }, app);
  expect((await fetch(`${url}/inspector/stats`)).status).toBe(401);
  const reply = await fetch(`${url}/inspector/stats`, { headers: { authorization: "Bearer user:1" } });
  expect(await reply.json()).toMatchObject({ connections: 0, watches: 0 });
});

test("it is on by default only with no code on loopback", async () => {
  const database = await shelf();
  const status = async (url: string) => (await fetch(`${url}/inspector`)).status;
  const using = async (...flags: string[]) => {
    const { server, out } = await served(database, "--expose", "all", ...flags);
    return [await status(server.url), out.includes("Warning")];
  };
  expect(await using()).toEqual([200, false]);
  expect(await using("--host", "localhost")).toEqual([200, false]);
  expect(await using("--no-inspector")).toEqual([404, false]);
  expect(await using("--host", "0.0.0.0")).toEqual([404, true]);
  expect(await using("--host", "0.0.0.0", "--inspector")).toEqual([200, true]);
  expect(await status((await serveSeeded()).url)).toBe(404);
});

browserTest("P2: it shows aggregates as columns and groups as a table, live, at any `path`", async () => {
  const { url, sql } = await serveSeeded({ inspector: { queries: true }, path: "/live" });
  const { page, open, button, errors } = await inspect(url);
  const rows = (within = "main") =>
    page
      .locator(`${within} tbody tr`)
      .evaluateAll((all) => all.map((row) => [...row.children].map((cell) => cell.textContent)));
  const lastColumn = async () => (await rows()).map((row) => row.at(-1));
  await open("threads");
  await page.getByLabel("Of", { exact: true }).selectOption("posts");
  await button("count_posts").click();
  await expect.poll(lastColumn).toEqual(["1", "2"]);
  await sql`INSERT INTO posts (body, thread_id) VALUES ('x', 2), ('y', 2)`;
  await expect.poll(lastColumn).toEqual(["2", "3"]);

  await page.getByLabel("Kind").selectOption("Query");
  await page
    .getByLabel("Request", { exact: true })
    .fill('{"resource": "posts", "totals": {"aggregate": {"n": {"count": true}}}}');
  await button("Send").click();
  await open("posts");
  await page.getByLabel("Group by").selectOption("thread.title");
  await expect.poll(rows).toEqual([
    ["First", "2"],
    ["Second", "3"],
  ]);
  await sql`DELETE FROM posts WHERE thread_id = 1`;
  await expect.poll(rows).toEqual([["Second", "3"]]);
  await expect.poll(() => rows("output")).toEqual([["3"]]);

  await open("Costliest queries");
  await expect.poll(async () => (await rows())[0]?.[0]).toBe("posts");
  expect(errors).toEqual([]);
});

test("P5: the costliest queries are listed only for whom the app allows, and without their values", async () => {
  const list = (url: string, token = "user:1") =>
    fetch(`${url}/inspector/queries`, { headers: { authorization: `Bearer ${token}` } });
  expect((await list((await serveSeeded({ inspector: true })).url)).status).toBe(403);
  const { url, client } = await serveSeeded({ inspector: { queries: (viewer) => viewer?.id === 1 } });
  await (await client(2)).watch({ resource: "users", where: { name: "private words" } });
  expect([(await list(url, "user:2")).status, (await list(url, "wrong")).status]).toEqual([403, 401]);
  const listed = await (await list(url)).text();
  expect(JSON.parse(listed)).toMatchObject([{ resource: "users", watches: 1 }]);
  expect(listed).not.toContain("private words");
  const { server } = await served(await shelf(), "--expose", "all");
  expect((await fetch(`${server.url}/inspector/queries`)).status).toBe(200);
});
