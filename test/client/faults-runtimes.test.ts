// The client in runtimes that lack things, and over an IndexedDB that fails.
import { createContext, runInContext } from "node:vm";
import { expect, onTestFinished, test } from "vitest";
import { WebSocket } from "ws";
import { browserTest, newProfile } from "../support/browser.ts";
import { bundle } from "./support/bundle.ts";
import { forum, inMemory } from "./support/store.ts";

const { code } = await bundle("test/client/fixtures/page.ts", "production");

test("P6: with only timers and WebSocket, and no crypto, TextEncoder, structuredClone, navigator or window, it reads and writes", async () => {
  const { relay, sql } = await forum({ limits: { messageBytes: 1000 } });
  const runtime = createContext({ WebSocket, setTimeout, clearTimeout, queueMicrotask });
  runInContext(code, runtime);
  const persist = inMemory();
  const store = runtime.client.connect(relay.url, { token: "user:1", persist });
  onTestFinished(() => store.close());

  const write = (body: string) => store.mutate("create_post", { thread_id: 1, body });
  await Promise.all([write("one"), write("é漢🚲".repeat(80))]);
  await expect(write("é漢🚲".repeat(110))).rejects.toMatchObject({ reason: "too_large" });
  expect(await sql`SELECT id FROM posts WHERE id > 4`).toHaveLength(2);
  await store.fetch({ posts: [4] });
  await expect.poll(persist.text).toContain("hush");
});

const FAULTS = {
  "its connection closes with no event": "for (const database of databases) database.close()",
  "it once fails to open": "breakOpens(() => { throw new Error('broken') })",
  "it once never opens": "breakOpens(() => ({}))",
};

for (const [fault, cause] of Object.entries(FAULTS)) {
  browserTest(`P6: IndexedDB saves again after ${fault}`, async () => {
    const { relay } = await forum({}, code);
    const tab = await (await newProfile()).newPage();
    await tab.goto(relay.url);
    await tab.evaluate(`
      var databases = [];
      var realOpen = indexedDB.open.bind(indexedDB);
      var brokenOpen;
      indexedDB.open = (...given) => {
        const broken = brokenOpen;
        brokenOpen = undefined;
        if (broken) return broken();
        const request = realOpen(...given);
        request.addEventListener("success", () => databases.push(request.result));
        return request;
      };
      var breakOpens = (broken) => {
        brokenOpen = broken;
        for (const database of databases) database.onversionchange();
      };
      var saved = async () => (await client.indexedDb().load("")).join();
      var socket = { timeout: 1000, reconnectionDelay: 20 };
      var store = client.connect(location.origin, { token: "user:1", persist: client.indexedDb(), socket, onError() {} });
      store.fetch({ posts: [1] })`);
    await expect.poll(() => tab.evaluate("saved()")).toContain("map/row/posts");
    await tab.evaluate(`${cause}; store.fetch({ posts: [4] })`);
    await expect.poll(() => tab.evaluate("brokenOpen === undefined")).toBe(true);
    await expect.poll(() => tab.evaluate("saved()")).toContain("hush");
  });
}
