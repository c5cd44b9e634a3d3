// Today's server takes over a database that a released server runs on.
import { describe, expect, test } from "vitest";
import { releases } from "./releases.ts";
import { libraryOf } from "./support/build.ts";
import { latest, openPage, post, reach } from "./support/client.ts";
import { openRelay } from "./support/relay.ts";
import { openStore, startSeeded, startServer, today } from "./support/versions.ts";

describe.each(releases)("an upgrade from $version", async (release) => {
  const released = await libraryOf(release);

  test.each([
    ["the released", released],
    ["today's", today],
  ])("P4, P6: after the servers are swapped, %s client gets only what changed, and writes once", async (_, client) => {
    const { server, database, sql } = await startSeeded(released);
    const relay = await openRelay(server.url);
    const store = openStore(client, relay.url);
    const page = openPage(store);
    await expect.poll(page).toMatchObject({ posts: { length: 3 }, threadCount: 3 });
    const query = { sort: ["id"], limit: 2 };
    const firstTwo = latest(store.watch("threads", query));
    await expect.poll(firstTwo).toBeDefined();
    const nextPage = latest(store.watch("threads", { ...query, after: firstTwo()!.next! }));
    await expect.poll(nextPage).toMatchObject({ rows: [{ title: "Plans" }] });

    relay.loseReplies();
    const unanswered = post(store, "unanswered post");
    await expect.poll(() => sql`SELECT id FROM posts WHERE id = 6`).toHaveLength(1);
    await sql`UPDATE posts SET body = 'edited before' WHERE id = 2`;
    relay.switchTo();
    await server.close();
    await reach(store, "offline");
    const queued = post(store, "queued post");
    await sql`DELETE FROM posts WHERE id = 3`;
    await sql`UPDATE posts SET body = 'edited between' WHERE id = 4`;

    const upgraded = await startServer(today, database);
    await sql`INSERT INTO threads (title, slug) VALUES ('Added after', 'added')`;
    relay.switchTo(upgraded.url);
    expect([await unanswered, await queued]).toEqual([{ id: 6 }, { id: 7 }]);
    await expect.poll(page).toEqual({
      posts: ["Author: first post", "Reader: edited before", "Author: unanswered post", "Author: queued post"],
      threads: ["Gears: queued post", "Brakes: edited between"],
      threadCount: 4,
    });
    await expect.poll(nextPage).toMatchObject({ rows: [{ title: "Plans" }, { title: "Added after" }] });
    const changed = ["edited before", "edited between", "Added after"];
    expect(relay.sentAmong("first post", "Brakes", "Reader", ...changed)).toEqual(changed);
  });

  /** Both servers on one database, each with a client of either version. */
  async function overlap() {
    const { server: older, database, sql } = await startSeeded(released);
    const openBoth = ({ url }) => [released, today].map((client) => openStore(client, url));
    const stores = openBoth(older);
    const pages = stores.map(openPage);
    await expect.poll(() => pages.map((page) => page().threadCount)).toEqual([3, 3]);
    const newer = await startServer(today, database);
    stores.push(...openBoth(newer));
    pages.push(...stores.slice(2).map(openPage));
    const allShow = (posts: string[]) =>
      expect.poll(() => pages.map((page) => page().posts)).toEqual(pages.map(() => posts));
    await allShow(["Author: first post", "Reader: second post", "Author: third post"]);
    return { older, newer, database, sql, stores, pages, allShow };
  }

  test("P2: while both servers run, writes through each and from outside reach the clients of both", async () => {
    const { older, sql, stores, pages, allShow } = await overlap();
    await sql`DELETE FROM posts WHERE thread_id = 1`;
    await allShow([]);
    const posts: string[] = [];
    for (const [i, store] of stores.entries()) {
      await post(store, `from client ${i}`);
      posts.push(`Author: from client ${i}`);
      await allShow(posts);
    }
    await sql`UPDATE posts SET thread_id = 1 WHERE id = 4`;
    await allShow([`Reader: it's "quoted" ✓`, ...posts]);
    await sql`DELETE FROM members`;
    await expect.poll(() => pages.map((page) => page().threadCount)).toEqual([2, 2, 2, 2]);

    await older.close();
    await sql`DELETE FROM posts WHERE id = 4`;
    await expect.poll(() => pages.slice(2).map((page) => page().posts)).toEqual([posts, posts]);
  });

  test("P6: a mutation id that either server has used is not applied by the other", async () => {
    const { older, newer } = await overlap();
    const upvote = (server: typeof older, id: string) => server.mutate("upvote", { id: 1 }, { viewer: { id: 1 }, id });
    expect([await upvote(older, "a"), await upvote(newer, "a")]).toEqual([{ score: 1 }, { score: 1 }]);
    expect([await upvote(newer, "b"), await upvote(older, "b")]).toEqual([{ score: 2 }, { score: 2 }]);
  });

  // A server checks the triggers as it starts, as a running one does from time to time.
  test("P2: a released server that restarts during the deploy works, and leaves the others working", async () => {
    const { database, sql, pages, allShow } = await overlap();
    const store = openStore(released, (await startServer(released, database)).url);
    pages.push(openPage(store));
    await post(store, "after the restart");
    await allShow(["Author: first post", "Reader: second post", "Author: third post", "Author: after the restart"]);
    await sql`UPDATE posts SET thread_id = 2 WHERE id <= 3`;
    await allShow(["Author: after the restart"]);
  });

  test("P4: a client moves from today's server to the released one, as a load balancer may send it", async () => {
    const { server: older, database, sql } = await startSeeded(released);
    const relay = await openRelay((await startServer(today, database)).url);
    const store = openStore(today, relay.url);
    const page = openPage(store);
    await expect.poll(page).toMatchObject({ posts: { length: 3 }, threadCount: 3 });
    relay.switchTo();
    await sql`DELETE FROM posts WHERE id = 3`;
    await sql`UPDATE posts SET body = 'edited post' WHERE id = 2`;
    relay.switchTo(older.url);
    await expect.poll(() => page().posts).toEqual(["Author: first post", "Reader: edited post"]);
    expect(await post(store, "new post")).toEqual({ id: 6 });
    await expect.poll(() => page().threads?.[0]).toBe("Gears: new post");
  });
});
