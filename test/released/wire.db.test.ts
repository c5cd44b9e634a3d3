// A client and a server of different versions, as in every deploy while old pages are still open.
import { firstValueFrom } from "rxjs";
import { describe, expect, test } from "vitest";
import { releases } from "./releases.ts";
import { libraryOf } from "./support/build.ts";
import { latest, openPage, post, reach } from "./support/client.ts";
import { openRelay } from "./support/relay.ts";
import { openStore, startSeeded, today } from "./support/versions.ts";

const pairs = [];
for (const release of releases) {
  const released = await libraryOf(release);
  pairs.push(
    [`the client of ${release.version} on today's server`, { client: released, server: today }] as const,
    [`today's client on the server of ${release.version}`, { client: today, server: released }] as const,
  );
}

describe.each(pairs)("%s", (_, versions) => {
  async function start() {
    const { server, sql } = await startSeeded(versions.server);
    const relay = await openRelay(server.url);
    const storeOf = (user: number) => openStore(versions.client, server.url, { token: `user:${user}` });
    return { server, sql, relay, storeOf, store: openStore(versions.client, relay.url) };
  }

  test("P1, P5: fetched rows follow the database and the read rules, until they are released", async () => {
    const { store, storeOf, sql } = await start();
    expect(await store.fetch({ threads: ["gears", 99], members: [[3, 1]], posts: [4, 5, 6] })).toEqual({
      threads: [
        { id: 1, title: "Gears", slug: "gears", private: false, opened_at: "2024-02-29T12:30:00.000Z", bounty: "1.50" },
      ],
      members: [{ thread_id: 3, user_id: 1 }],
      posts: [
        { id: 4, body: `it's "quoted" ✓`, score: 0, thread_id: 2, user_id: 2 },
        { id: 5, body: "private post", score: 0, thread_id: 3, user_id: 1 },
      ],
    });
    expect(await storeOf(2).fetch({ posts: [5] })).toEqual({ posts: [] });

    await sql`UPDATE threads SET bounty = NULL WHERE id = 1`;
    await expect.poll(() => store.get("threads", "gears")).toMatchObject({ title: "Gears", bounty: null });
    await sql`INSERT INTO posts (body, thread_id, user_id) VALUES ('awaited post', 2, 1)`;
    await expect.poll(() => store.get("posts", 6)?.body).toBe("awaited post");
    await sql`DELETE FROM members`;
    await expect.poll(() => [store.get("posts", 5), store.all("members")]).toEqual([undefined, []]);
    await store.release({ posts: [4] });
    expect(store.all("posts").map(({ id }) => id)).toEqual([6]);
  });

  test("P1: numbered pages with includes follow inserts, moves and deletes", async () => {
    const { store, sql } = await start();
    const include = { posts: { sort: ["-id"], limit: 2, include: { user: true } } } as const;
    const watched = latest<any>(store.watch("threads", { sort: ["title"], page: 2, per_page: 1, include }));
    const rows = () =>
      watched()?.rows.map(({ title, posts }) => [title, ...posts.map(({ user, body }) => `${user.name}: ${body}`)]);
    await expect.poll(rows).toEqual([["Gears", "Author: third post", "Reader: second post"]]);
    expect(watched()).toMatchObject({ page: 2, per_page: 1, total_count: 3, max_page: 3 });

    await sql`INSERT INTO posts (body, thread_id, user_id) VALUES ('new post', 1, 2)`;
    await expect.poll(rows).toEqual([["Gears", "Reader: new post", "Author: third post"]]);
    await sql`UPDATE posts SET user_id = 2 WHERE id = 3`;
    await expect.poll(rows).toEqual([["Gears", "Reader: new post", "Reader: third post"]]);
    await sql`UPDATE threads SET title = 'Axles' WHERE id = 1`;
    await expect.poll(rows).toEqual([["Brakes", `Reader: it's "quoted" ✓`]]);
    await sql`DELETE FROM threads WHERE id = 2`;
    await expect.poll(rows).toEqual([["Plans", "Author: private post"]]);
    expect(watched()).toMatchObject({ page: 2, per_page: 1, total_count: 2, max_page: 2 });
  });

  test("P1: keyset pages, filters and search work, and rows leave with their watch", async () => {
    const { store, sql } = await start();
    const query = { where: { thread: { private: false }, score: { gte: 0 } }, sort: ["-score", "id"], limit: 2 };
    const first = latest(store.watch("posts", query));
    await expect.poll(() => first()?.rows.map(({ id }) => id)).toEqual([1, 2]);
    const second = latest(store.watch("posts", { ...query, after: first()!.next! }));
    await expect.poll(second).toMatchObject({ rows: [{ id: 3 }, { id: 4 }], next: null });

    await sql`UPDATE posts SET score = 1 WHERE id = 2`;
    await expect.poll(() => first()?.rows.map(({ id }) => id)).toEqual([2, 1]);
    await sql`UPDATE posts SET score = -1 WHERE id = 3`;
    await expect.poll(second).toMatchObject({ rows: [{ id: 4 }], next: null });

    expect((await firstValueFrom(store.watch("threads", { search: "brakes" }))).rows).toMatchObject([{ id: 2 }]);
    await expect.poll(() => store.all("threads")).toEqual([]);
    const mistaken = store.watch("posts", { where: { colour: "red" } });
    await expect(firstValueFrom(mistaken)).rejects.toMatchObject({ reason: "bad_request" });
  });

  test("P6: a write replaces its optimistic row in one step, and a refusal keeps its details", async () => {
    const { store } = await start();
    const shown: string[] = [];
    store.topic("threads:1").subscribe(({ rows }) => {
      shown.push(
        rows
          .slice(3)
          .map((row) => (versions.client.client.isPending(row) ? "pending" : row.id))
          .join(),
      );
    });
    await expect.poll(() => shown).toEqual([""]);
    expect(await post(store, "new post")).toEqual({ id: 6 });
    expect(shown).toEqual(["", "pending", "6"]);

    await expect(post(store, "")).rejects.toMatchObject({ reason: "invalid", errors: { body: [expect.any(String)] } });
    expect(shown.at(-1)).toBe("6");
    const refusal = await store.mutate("upvote", { id: 99 }).catch((error) => error);
    expect(refusal).toBeInstanceOf(versions.client.client.ReplenishError);
    expect(refusal).toMatchObject({ reason: "not_found", message: "there is no such post" });
  });

  test("presence shows who joins, their state, and who leaves", async () => {
    const { store, storeOf } = await start();
    const presence = latest(store.presence("threads:1"));
    await expect.poll(presence).toMatchObject({ here: [{ id: 1 }] });
    const other = storeOf(2);
    latest(other.presence("threads:1"));
    await expect.poll(presence).toMatchObject({ here: [{ id: 1 }, { id: 2 }], joins: [{ id: 2 }] });
    other.setPresence("threads:1", { typing: true });
    await expect.poll(presence).toMatchObject({ here: [{ id: 1 }, { id: 2, state: { typing: true } }] });
    await other.close();
    await expect.poll(presence).toMatchObject({ here: [{ id: 1 }], leaves: [{ id: 2 }] });
  });

  test("P4, P6: a resume brings only what changed, and applies unanswered and queued writes once", async () => {
    const { server, store, storeOf, relay, sql } = await start();
    const page = openPage(store);
    const presence = latest(storeOf(2).presence("threads:1"));
    await store.fetch({ posts: [5] });
    await expect.poll(page).toMatchObject({ posts: { length: 3 }, threadCount: 3 });
    store.setPresence("threads:1", { typing: true });
    await expect.poll(() => presence()?.here).toContainEqual(expect.objectContaining({ state: { typing: true } }));

    relay.loseReplies();
    const unanswered = post(store, "unanswered post");
    await expect.poll(() => sql`SELECT id FROM posts WHERE id = 6`).toHaveLength(1);
    relay.switchTo();
    await reach(store, "offline");
    await expect.poll(presence).toMatchObject({ here: [{ id: 2 }] });
    const queued = post(store, "queued post");
    await sql`UPDATE posts SET body = 'edited post' WHERE id = 2`;
    await sql`DELETE FROM posts WHERE id IN (3, 5)`;

    relay.switchTo(server.url);
    expect([await unanswered, await queued]).toEqual([{ id: 6 }, { id: 7 }]);
    await expect.poll(page).toEqual({
      posts: ["Author: first post", "Reader: edited post", "Author: unanswered post", "Author: queued post"],
      threads: ["Gears: queued post", `Brakes: it's "quoted" ✓`],
      threadCount: 3,
    });
    expect(store.get("posts", 5)).toBeUndefined();
    expect(relay.sentAmong("first post", "Brakes", "edited post")).toEqual(["edited post"]);
    await expect.poll(() => presence()?.here).toContainEqual(expect.objectContaining({ state: { typing: true } }));
  });

  test("P5: the viewer is named, comes back after a disconnect, and is refused with a bad token", async () => {
    const { server, store } = await start();
    expect(await firstValueFrom(store.viewer())).toBe(1);
    await reach(store, "online");
    const statuses: string[] = [];
    store.status().subscribe((status) => statuses.push(status));
    server.disconnect(1);
    await expect.poll(() => statuses.length > 1 && statuses.at(-1)).toBe("online");
    await store.setToken("wrong");
    expect(statuses.at(-1)).toBe("unauthorized");
  });
});
