// Today's code on what a release stored. write/app.ts has the history that led to it.
import { describe, expect, test } from "vitest";
import { connectSql, dialect } from "../support/database.ts";
import { releases } from "./releases.ts";
import { libraryOf } from "./support/build.ts";
import { latest, openPage, reach, savedInMemory, until } from "./support/client.ts";
import { notesOf, restore } from "./support/fixtures.ts";
import { openRelay } from "./support/relay.ts";
import { openStore, startServer, today } from "./support/versions.ts";

/** The fixtures get older. With this, no log entry, mutation id or queued write expires. */
const A_CENTURY = { limits: { retentionMs: 100 * 365 * 24 * 60 * 60 * 1000 } };

describe.each(releases)("what $version stored", (release) => {
  test("P1: today's server serves every row, and follows changes to each table", async () => {
    const database = await restore(release, "app");
    const store = openStore(today, (await startServer(today, database)).url);
    const all = (resource: string) => {
      const page = latest(store.watch(resource, { limit: 100 }));
      return () => page()?.rows.map((row) => Object.values(row));
    };
    const [users, threads, members, posts] = ["users", "threads", "members", "posts"].map(all);
    await expect
      .poll(() => ({ users: users!(), threads: threads!(), members: members!(), posts: posts!() }))
      .toEqual({
        users: [
          [1, "Author"],
          [2, "Reader"],
        ],
        threads: [
          [1, "Gears", "gears", false, "2024-02-29T12:30:00.000Z", "1.50"],
          [2, "Brakes", "brakes", false, null, null],
          [3, "Plans", "plans", true, null, null],
        ],
        members: [[3, 1]],
        posts: [
          [1, "first post", 0, 1, 1],
          [2, "edited post", 0, 1, 2],
          [4, `it's "quoted" ✓`, 0, 2, 2],
          [5, "private post", 1, 3, 1],
          [6, "unanswered post", 0, 1, 1],
        ],
      });

    const sql = await connectSql(database);
    await sql`INSERT INTO users (name) VALUES ('Newcomer')`;
    await expect.poll(users!).toContainEqual([3, "Newcomer"]);
    await sql`UPDATE threads SET title = 'Discs' WHERE id = 2`;
    await expect.poll(() => store.get("threads", 2)?.title).toBe("Discs");
    await sql`DELETE FROM posts WHERE id = 1`;
    await expect.poll(() => posts!()?.map(([id]) => id)).toEqual([2, 4, 5, 6]);
    await sql`DELETE FROM members`;
    await expect.poll(() => posts!()?.map(([id]) => id)).toEqual([2, 4, 6]);
  });

  test("P6: a mutation id gives its stored result or refusal, and is not applied again", async () => {
    const database = await restore(release, "app");
    const server = await startServer(today, database, A_CENTURY);
    const upvote = (post: number, id: string, viewer = 1) =>
      server.mutate("upvote", { id: post }, { viewer: { id: viewer }, id });

    expect(await upvote(5, "applied")).toEqual({ score: 1 });
    await expect(upvote(6, "refused")).rejects.toMatchObject({ reason: "not_found", errors: { id: ["is unknown"] } });
    const sql = await connectSql(database);
    expect(await sql`SELECT id, score FROM posts WHERE score > 0`).toEqual([{ id: 5, score: 1 }]);
    // An id belongs to its viewer.
    expect(await upvote(5, "applied", 2)).toEqual({ score: 2 });
  });

  test.each([
    ["today's", "today's"],
    ["today's", "the released"],
    ["the released", "today's"],
  ])("P4, P6: %s client shows the saved state, resumes on %s server, and writes once", async (ofClient, ofServer) => {
    const libraries = { "today's": today, "the released": await libraryOf(release) };
    const database = await restore(release, "app");
    const sql = await connectSql(database);
    await sql`UPDATE threads SET title = 'Discs' WHERE id = 2`;
    const server = await startServer(libraries[ofServer], database, A_CENTURY);
    const relay = await openRelay();
    const errors: unknown[] = [];
    function reload() {
      const persist = savedInMemory(notesOf(release, "app").saved);
      const store = openStore(libraries[ofClient], relay.url, {
        persist,
        onError: (error) => errors.push(error),
      });
      return { store, page: openPage(store), pending: latest(store.pending()) };
    }

    const { store, page, pending } = reload();
    await expect.poll(page).toEqual({
      posts: [
        "Author: first post",
        "Reader: second post",
        "Author: third post",
        "Author: unanswered post",
        "Author: queued post",
      ],
      threads: ["Gears: third post", `Brakes: it's "quoted" ✓`],
      threadCount: 3,
    });
    expect(store.get("threads", "plans")).toMatchObject({ id: 3 });
    expect(store.get("members", [3, 1])).toEqual({ thread_id: 3, user_id: 1 });
    expect(pending()).toHaveLength(2);

    relay.switchTo(server.url);
    const resumed = {
      posts: ["Author: first post", "Reader: edited post", "Author: unanswered post", "Author: queued post"],
      threads: ["Gears: queued post", `Discs: it's "quoted" ✓`],
      threadCount: 3,
    };
    await expect.poll(pending).toEqual([]);
    await expect.poll(page).toEqual(resumed);
    // A PostgreSQL cursor does not survive a dump, so there every row is sent. upgrade.db.test.ts uses no dump.
    if (dialect === "sqlite")
      expect(relay.sentAmong("first post", "private post", "Plans", "edited post")).toEqual(["edited post"]);
    await sql`UPDATE posts SET body = 'still followed' WHERE id = 5`;
    await expect.poll(() => store.get("posts", 5)?.body).toBe("still followed");

    // Another tab that had loaded the same state.
    const second = reload();
    await reach(second.store, "online");
    await until(second.store.pending(), (writes) => writes.length === 0);
    await expect.poll(second.page).toEqual(resumed);
    expect(await sql`SELECT body FROM posts WHERE id > 5 ORDER BY id`).toEqual([
      { body: "unanswered post" },
      { body: "queued post" },
    ]);
    expect(errors).toEqual([]);
  });
});
