import type { BrowserContext, Page } from "playwright-core";
import { expect } from "vitest";
import { browserTest, newProfile } from "../support/browser.ts";
import { bundle } from "./support/bundle.ts";
import { forum } from "./support/store.ts";

const { code } = await bundle("test/client/fixtures/page.ts", "production");

/** What an app does at each load. `shown()` lists the topic's posts, with a ? after those pending. */
const start = (topic: string) => `
  delete Crypto.prototype.randomUUID;
  var store = client.connect(location.origin, {
    token: "user:1",
    persist: client.indexedDb(),
    socket: { reconnectionDelay: 20, reconnectionDelayMax: 100 },
  });
  var rows = [], state;
  store.topic("${topic}").subscribe({ next: (page) => (rows = page.rows), error() {} });
  store.status().subscribe((status) => (state = status));
  var shown = () => rows.map((row) => row.body + (client.isPending(row) ? "?" : "")).join();
  var post = (thread_id, body) =>
    void store.mutate("create_post", { thread_id, body }, { optimistic: (draft) => draft.put("posts", { thread_id, body }) });
  var saved = async () => (await client.indexedDb().load("")).join("\\n");
  undefined`;

async function load(tab: Page, url: string, topic: string) {
  await tab.goto(url);
  await tab.evaluate(start(topic));
  return tab;
}

const newTab = async (profile: BrowserContext, url: string, topic: string) => load(await profile.newPage(), url, topic);
const eventually = (tab: Page, expression: string) => expect.poll(() => tab.evaluate(expression));

browserTest("P6: IndexedDB keeps the map and the queue across a reload", async () => {
  const { relay, sql } = await forum({}, code);
  const tab = await newTab(await newProfile(), relay.url, "threads:1");
  await eventually(tab, "shown()").toBe("a,b");
  relay.goDown();
  await tab.evaluate(`post(1, "offline")`);
  await eventually(tab, "saved()").toContain("offline");

  await load(tab, relay.url, "threads:1");
  await eventually(tab, "shown()").toBe("a,b,offline?");
  relay.log.length = 0;
  relay.up = true;
  await eventually(tab, "shown()").toBe("a,b,offline");
  expect(relay.log.map(({ event }) => event)).toEqual(["join", "resume", "mutate"]);
  expect(await sql`SELECT id FROM posts WHERE body = 'offline'`).toHaveLength(1);
  await eventually(tab, "saved()").not.toContain("write/");
});

browserTest("P6: two tabs keep one whole map, and each other's writes, once and in order", async () => {
  const { relay, sql } = await forum({}, code);
  const profile = await newProfile();
  const one = await newTab(profile, relay.url, "threads:1");
  await eventually(one, "saved()").toContain("threads:1");
  const two = await newTab(profile, relay.url, "threads:2");
  await eventually(two, "shown()").toBe("c");
  await eventually(two, "saved()").toContain("threads:2");

  // The first tab's delta must not be mixed into the second tab's map.
  await sql`UPDATE posts SET body = 'A' WHERE id = 1`;
  await eventually(one, "shown()").toBe("A,b");
  expect(await one.evaluate("saved()")).not.toContain('"body":"A"');

  relay.goDown();
  await two.evaluate(`post(2, "w1")`);
  await eventually(two, "saved()").toContain('"w1"');
  await two.close();
  await one.evaluate(`post(1, "w2"), post(1, "w3")`);
  await eventually(one, "saved()").toContain('"w3"');
  const three = await newTab(profile, relay.url, "threads:1");
  await eventually(three, "shown()").toBe("A,b,w2?,w3?");

  relay.up = true;
  for (const tab of [one, three]) await eventually(tab, "shown()").toBe("A,b,w2,w3");
  expect((await sql`SELECT body FROM posts WHERE id > 4 ORDER BY id`).map(({ body }) => body)).toEqual([
    "w1",
    "w2",
    "w3",
  ]);
  await eventually(one, "saved()").not.toContain("write/");
});

browserTest("P5: signing out clears IndexedDB, and another tab does not fill it again", async () => {
  const { relay } = await forum({}, code);
  const profile = await newProfile();
  const one = await newTab(profile, relay.url, "threads:3");
  const two = await newTab(profile, relay.url, "threads:3");
  await eventually(two, "state").toBe("online");
  await eventually(one, "saved()").toContain("hush");
  await one.evaluate("store.setToken(null)");
  expect(await one.evaluate("shown()")).toBe("");

  await two.evaluate(`store.fetch({ threads: [3] }).then(() => post(3, "hush again")).then(() => store.close())`);
  expect(await one.evaluate("saved()")).not.toMatch(/hush|secret/i);
});

browserTest("a browser that loses its network says so, and comes back with it", async () => {
  const { relay } = await forum({}, code);
  const profile = await newProfile();
  const tab = await newTab(profile, relay.url.replace("127.0.0.1", "localhost"), "threads:1");
  await eventually(tab, "state").toBe("online");
  await profile.setOffline(true);
  await eventually(tab, "state").toBe("offline");
  await profile.setOffline(false);
  await eventually(tab, "state").toBe("online");
});
