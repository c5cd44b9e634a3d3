// Where a release's client keeps its state in a browser. stored.db.test.ts tests what is in that state.
import { join } from "node:path";
import { describe, expect } from "vitest";
import tsconfig from "../../tsconfig.json" with { type: "json" };
import { bundle } from "../client/support/bundle.ts";
import { browserTest, newProfile } from "../support/browser.ts";
import { releases } from "./releases.ts";
import { folderOf, readReleased } from "./support/build.ts";
import { notesOf } from "./support/fixtures.ts";

describe.each(releases)("what $version saved in IndexedDB", (release) => {
  browserTest("P6: today's client shows its rows and its queued writes", async () => {
    const tab = await (await newProfile()).newPage();
    await tab.route("**/*", (route) => route.fulfill({ contentType: "text/html", body: "" }));
    await tab.routeWebSocket(/.*/, (socket) => socket.close());
    /** Loads an empty page, with a client's exports as `bundled`. It has no server. */
    async function loadWith(entry: string) {
      await tab.goto("http://127.0.0.1/");
      await tab.addScriptTag({ content: (await bundle(entry, "development")).code });
    }

    const { exports } = JSON.parse(readReleased(release, "package.json"));
    await loadWith(join(folderOf(release), exports["./client"].default));
    const entries = JSON.stringify(Object.entries(notesOf(release, "app").saved));
    await tab.evaluate(`bundled.indexedDb().update(() => ({ entries: ${entries} }))`);

    await loadWith(tsconfig.compilerOptions.paths["replenish/client"][0]!);
    await tab.evaluate(`
      var shown = {};
      var store = bundled.connect(location.origin, { token: "user:1", persist: bundled.indexedDb() });
      store.topic("threads:1").subscribe(({ rows }) => (shown.posts = rows.map((post) => post.body)));
      store.pending().subscribe((writes) => (shown.pending = writes.length));
      undefined`);
    await expect
      .poll(() => tab.evaluate("shown"))
      .toEqual({
        posts: ["first post", "second post", "third post", "unanswered post", "queued post"],
        pending: 2,
      });
  });
});
