import { renderToString } from "react-dom/server";
import { createHooks } from "replenish/react";
import { expect, onTestFinished, test } from "vitest";
import { bundle } from "../client/support/bundle.ts";
import { forum, reach } from "../client/support/store.ts";
import { browserTest, newProfile } from "../support/browser.ts";
import { App } from "./page.tsx";

const { code } = await bundle("test/react/page.tsx", "development");

async function mounted({ strict = false, hydrate = false, lists = false } = {}) {
  const world = await forum({}, code);
  const html = hydrate ? renderToString(<App store={world.open()} />) : "";
  const page = await (await newProfile()).newPage();
  const complaints: string[] = [];
  page.on("pageerror", (error) => complaints.push(error.message));
  page.on("console", (message) => {
    if (message.type() === "error" && !/WebSocket|Failed to load/.test(message.text())) complaints.push(message.text());
  });
  onTestFinished(() => expect(complaints).toEqual([]));
  await page.goto(world.relay.url);
  await page.evaluate(`mount(${JSON.stringify({ strict, html, lists })})`);

  const texts = () => page.$$eval("p", (all) => Object.fromEntries(all.map((p) => [p.id, p.textContent])));
  const shows = (expected: Record<string, string>) => expect.poll(texts).toMatchObject(expected);
  if (lists) await shows({ previous: "a,b", local: "b,a", feed: "a,b+", count: "2" });
  else
    await shows({
      banner: "online 1 0",
      first: "First",
      secret: "Secret",
      skipped: "none",
      open: "2 posts",
      closed: "1 posts",
      users: "one,two of 2",
      here: '[{"id":1,"state":{}}]',
    });
  /** The renders since the last call. */
  const renders = () =>
    page.evaluate<Record<string, string[]>>(
      "(() => { const seen = { ...renders }; for (const id in renders) delete renders[id]; return seen; })()",
    );
  await renders();
  return { ...world, page, shows, renders, click: (name: string) => page.getByRole("button", { name }).click() };
}

browserTest("under StrictMode each thing is asked for once, and let go at unmount", async () => {
  const { page, relay, sql, shows } = await mounted({ strict: true });
  expect(relay.log.map(({ event }) => event).sort()).toEqual(["fetch", "join", "join", "join", "watch"]);
  await sql`UPDATE threads SET title = 'Live' WHERE id = 1`;
  await shows({ first: "Live" });
  await page.evaluate("root.unmount()");
  await expect.poll(() => page.evaluate(`["threads", "posts", "users"].flatMap(store.all)`)).toEqual([]);
});

browserTest("a component renders again only when its own data changes", async () => {
  const { sql, shows, renders, click } = await mounted();
  await sql`UPDATE threads SET title = 'Renamed' WHERE id = 1`;
  await shows({ first: "Renamed" });
  expect(await renders()).toEqual({ first: ["Renamed"] });

  await sql`UPDATE posts SET body = 'B' WHERE id = 2`;
  await shows({ post2: "B" });
  expect(await renders()).toEqual({ open: ["2 posts"], post2: ["B"] });

  await click("next");
  await shows({ users: "three of 2" });
  expect(await renders()).toEqual({ users: ["loading", "three of 2"] });
});

browserTest("a mutation shows as pending, then as done or as errors by field", async () => {
  const { relay, shows, click } = await mounted({ strict: true });
  await click("blank");
  await shows({ editor: "body", post1: "a" });
  relay.goDown();
  await click("edit");
  await shows({ editor: "saving", post1: "edited?", banner: "offline 1 1" });
  relay.up = true;
  await shows({ editor: "idle", post1: "edited", banner: "online 1 0" });
  await click("type");
  await shows({ here: '[{"id":1,"state":{"typing":true}}]' });
});

browserTest("P5: a change of user reloads everything, and retries what was refused", async () => {
  const { page, shows, renders } = await mounted();
  await page.evaluate("store.setToken(null)");
  await shows({ banner: "online null 0", first: "First", secret: "none", closed: "not_found" });
  expect(await page.textContent("#root")).not.toContain("hush");
  await renders();
  await page.evaluate(`store.setToken("user:1")`);
  await shows({ first: "First", secret: "Secret", open: "2 posts", post4: "hush" });
  expect(await renders()).toMatchObject({ first: ["loading", "First"], open: ["loading", "2 posts"] });
});

browserTest("a changed query keeps its previous rows or answers locally, and a feed grows", async () => {
  const { shows, renders, click } = await mounted({ lists: true, strict: true });
  const changes = async (...ids: string[]) => {
    const seen = await renders();
    return ids.map((id) => [...new Set(seen[id])]);
  };
  await click("more");
  await shows({ feed: "a,b,c" });
  await renders();
  await click("next");
  await shows({ previous: "c", local: "c", count: "1" });
  expect(await changes("previous", "local", "count")).toEqual([
    ["a,b...", "c"],
    ["c?", "c"],
    ["2", "1"],
  ]);
  await click("next");
  await shows({ previous: "hush", local: "hush" });
  expect((await changes("local"))[0]!.filter((text) => text !== "hush?")).toEqual(["c...?", "hush"]);
});

browserTest("P5: previous rows are not kept over a change of user", async () => {
  const { page, relay, shows, click } = await mounted({ lists: true });
  await click("next");
  await click("next");
  await shows({ previous: "hush", local: "hush" });
  relay.goDown();
  await click("next");
  await shows({ previous: "hush..." });
  await page.evaluate("store.setToken(null)");
  await shows({ previous: "...", local: "...?", feed: "...", count: "undefined" });
});

test("on a server the hooks are loading, and ask for nothing", async () => {
  const { open, relay } = await forum();
  const store = open();
  await reach(store, "online");
  const html = renderToString(<App store={store} />);
  expect(html).toContain('<p id="banner">connecting undefined 0</p><p id="first">loading</p>');
  await store.fetch({ users: [1] });
  expect(relay.log.map(({ event }) => event)).toEqual(["join", "fetch"]);
  expect(relay.sent("fetch")).toEqual([{ users: [1] }]);
});

browserTest("what a server rendered is hydrated without complaint", async () => {
  const { click, shows } = await mounted({ hydrate: true });
  await click("next");
  await shows({ users: "three of 2" });
});

test("a hook with no provider says so", () => {
  const Lost = () => createHooks().useStatus();
  expect(() => renderToString(<Lost />)).toThrow("<StoreProvider>");
});
