// Today's forum on a release's database. write/forum.ts has the history that led to it.
import { afterAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { serveForum } from "../../examples/forum/serve.ts";
import { temporaryFolder } from "../support/database.ts";
import { releases } from "./releases.ts";
import { latest } from "./support/client.ts";
import { notesOf, restore } from "./support/fixtures.ts";
import { callApi, PASSWORD, readableRows } from "./support/forum.ts";
import { openStore, today } from "./support/versions.ts";

// Before the imports, because TypeORM needs an entity's `Date` to be the global one.
// Test files share modules, so this one loads the entities anew, and leaves none behind.
vi.hoisted(() => vi.resetModules().useFakeTimers({ toFake: ["Date"], shouldAdvanceTime: true }));
afterAll(() => void vi.useRealTimers().resetModules());

describe.each(releases)("the forum's database of $version", (release) => {
  async function openForum() {
    const notes = notesOf(release, "forum");
    // Sessions and links expire, so the clock runs on from when they were made.
    vi.setSystemTime(notes.writtenAt);
    const { url, close } = await serveForum({
      database: await restore(release, "forum"),
      port: 0,
      demo: true,
      embeds: { providers: [] },
      mail: { folder: temporaryFolder() },
    });
    onTestFinished(close);
    return { url, ...notes, storeOf: (name: string) => openStore(today, url, { token: notes.users[name].token }) };
  }

  test("P1, P5: each user is still signed in, and reads the same rows", async () => {
    const { users, storeOf } = await openForum();
    for (const name of ["owner", "member", "outsider"])
      expect(await readableRows(storeOf(name)), name).toMatchObject(users[name].rows);
  });

  test("a password and a mailed link still sign in", async () => {
    const { url, signInLink } = await openForum();
    const byPassword = await callApi(url, "POST", "sessions", { username: "owner", password: PASSWORD });
    expect(byPassword.user.username).toBe("owner");
    const byLink = await callApi(url, "POST", "sessions/link", { token: signInLink });
    expect(byLink.user.username).toBe("outsider");
  });

  test("P1: a reply reaches a reader of a stored thread, with a notification", async () => {
    const { threadId, storeOf } = await openForum();
    const owner = storeOf("owner");
    const posts = latest(owner.topic(`threads:${threadId}`));
    const notifications = latest(owner.watch("notifications"));
    await expect.poll(() => [posts()?.rows.length, notifications()?.total_count]).toEqual([2, 1]);

    await storeOf("member").mutate("create_post", { thread_id: threadId, body: "After the upgrade" });
    await expect.poll(() => [posts()?.rows[2]?.body, notifications()?.total_count]).toEqual(["After the upgrade", 2]);
  });
});
