// What servers of two versions tell each other directly. Only on PostgreSQL do they.
import { describe, expect, test } from "vitest";
import { releases } from "./releases.ts";
import { libraryOf } from "./support/build.ts";
import { latest, reach } from "./support/client.ts";
import { openStore, startSeeded, startServer, today } from "./support/versions.ts";

describe.each(releases)("a server of $version beside today's", async (release) => {
  const released = await libraryOf(release);

  /** User 1 is on the released server, and user 2 on today's. */
  async function startBoth() {
    const { server: older, database } = await startSeeded(released);
    const newer = await startServer(today, database);
    const stores = [openStore(released, older.url), openStore(today, newer.url, { token: "user:2" })] as const;
    const presences = stores.map((store) => latest(store.presence("threads:1")));
    const states = () =>
      presences.map((each) => Object.fromEntries(each()?.here.map(({ id, state }) => [id, state]) ?? []));
    await expect
      .poll(() => states().map(Object.keys))
      .toEqual([
        ["1", "2"],
        ["1", "2"],
      ]);
    return { older, newer, stores, states };
  }

  test("presence crosses in both directions", async () => {
    const { stores, states } = await startBoth();
    stores[0].setPresence("threads:1", { on: "released" });
    stores[1].setPresence("threads:1", { on: "today" });
    const both = { 1: { on: "released" }, 2: { on: "today" } };
    await expect.poll(states).toEqual([both, both]);
    await stores[0].close();
    await expect.poll(() => states()[1]).toEqual({ 2: { on: "today" } });
  });

  test("P5: either server ends a viewer's connections on the other", async () => {
    const { older, newer, stores } = await startBoth();
    await Promise.all(stores.map((store) => reach(store, "online")));
    const dropped = stores.map(() => false);
    stores.forEach((store, i) => store.status().subscribe((status) => (dropped[i] ||= status !== "online")));
    newer.disconnect(1);
    await expect.poll(() => dropped).toEqual([true, false]);
    older.disconnect(2);
    await expect.poll(() => dropped).toEqual([true, true]);
  });
});
