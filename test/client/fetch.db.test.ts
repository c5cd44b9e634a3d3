import { randomUUID } from "node:crypto";
import { config } from "rxjs";
import { expect, onTestFinished, test } from "vitest";
import { forum, inMemory, manyPosts, range, reach, record } from "./support/store.ts";

const ids = (rows: readonly { id: number }[]) => rows.map(({ id }) => id);

test("P1: fetched rows come in the order asked, and follow the database until released", async () => {
  const { open, sql } = await forum();
  const store = open();
  const { threads, posts } = await store.fetch({ threads: [2, "first", 99, "2", "secret"], posts: [] });
  expect([ids(threads), posts]).toEqual([[2, 1], []]);
  expect(store.get("threads", "first")).toBe(store.get("threads", 1));

  await sql`UPDATE threads SET title = 'New' WHERE id = 1`;
  await sql`INSERT INTO threads (id, title, category_id) VALUES (99, 'Late', 1)`;
  await expect.poll(() => store.all("threads").map(({ title }) => title)).toEqual(["New", "Second", "Late"]);
  expect(store.get("threads", 2)).toBe(threads[0]);
  expect(Object.isFrozen(threads[0])).toBe(true);
  expect(store.all("threads")).toBe(store.all("threads"));

  await store.release({ threads: [1, "second"] });
  expect(ids(store.all("threads"))).toEqual([99]);
});

test("the fetches of one tick travel as one request, and what is held is not asked for again", async () => {
  const { open, relay } = await forum();
  const store = open({ token: "user:1" });
  await reach(store, "online");
  await Promise.all([store.fetch({ posts: [1] }), store.fetch({ posts: [1, 2], threads: [1], memberships: [[2, 1]] })]);
  await store.fetch({ posts: ["1", 2, 3], threads: ["first"], memberships: [[2, 1]] });
  expect(relay.sent("fetch")).toEqual([{ posts: [1, 2], threads: [1], memberships: [[2, 1]] }, { posts: [3] }]);
});

test("one bad fetch does not fail the others of its tick", async () => {
  const store = (await forum()).open();
  const requests = [
    { posts: [1], nothing: [1] },
    { posts: [1] },
    { posts: [[1, 2]] },
    { posts: [null] },
    { users: [1] },
  ];
  const outcomes = await Promise.allSettled(requests.map((request) => store.fetch(request as any)));
  expect(outcomes).toMatchObject([
    { reason: { reason: "bad_request", message: expect.stringContaining("nothing") } },
    { value: { posts: [{ id: 1 }] } },
    { reason: { reason: "bad_request" } },
    { reason: { message: "posts: null is not a key" } },
    { value: { users: [{ id: 1 }] } },
  ]);
});

test("a row is held while anyone observes it, and only its own changes are told", async () => {
  const { open, sql, relay } = await forum();
  const store = open();
  const [bySlug, byKey, other, absent] = ["first", 1, 2, "nothing"].map((finder) =>
    record(store.row("threads", finder)),
  );
  expect(bySlug!.values).toEqual([]);
  await expect.poll(() => absent!.values).toEqual([undefined]);

  byKey!.stop();
  await sql`UPDATE threads SET slug = 'renamed' WHERE id = 1`;
  await expect.poll(() => bySlug!.values.map((row) => row?.slug)).toEqual(["first", "renamed"]);
  expect(other!.values).toHaveLength(1);
  expect(relay.sent("release")).toEqual([]);

  bySlug!.stop();
  await expect.poll(() => ids(store.all("threads"))).toEqual([2]);
  await sql`UPDATE threads SET slug = 'nothing' WHERE id = 1`;
  await store.fetch({ threads: ["nothing"] });
  expect(absent!.last()?.id).toBe(1);
});

test("P3: a delta is told once, with all of its rows in place", async () => {
  const { open, sql } = await forum();
  const store = open();
  await store.fetch({ users: [1, 2], posts: [1] });
  const balances: unknown[] = [];
  store.map().subscribe(({ users }) => balances.push([users![1]!.balance, users![2]!.balance]));
  const posts = record(store.rows("posts"));
  await sql`UPDATE users SET balance = CASE id WHEN 1 THEN -5 ELSE 5 END`;
  await expect.poll(() => balances.flat()).toEqual([0, 0, -5, 5]);
  expect(posts.values).toHaveLength(1);
});

test("inherited names are ordinary keys", async () => {
  const { open, sql } = await forum();
  const persist = inMemory();
  const store = open({ persist });
  await sql`INSERT INTO tags (name) VALUES ('__proto__'), ('constructor')`;
  expect(store.get("tags", "constructor")).toBeUndefined();
  await store.fetch({ tags: ["__proto__", "constructor", "toString"] });
  await sql`UPDATE tags SET label = 'x'`;
  const expected = ["__proto__", "constructor"].map((name) => ({ name, label: "x" }));
  await expect.poll(() => store.all("tags")).toEqual(expected);
  await store.close();
  const reloaded = open({ persist });
  await expect.poll(() => reloaded.all("tags")).toEqual(expected);
  expect(reloaded.get("tags", "toString")).toBeUndefined();
});

test("a fetch of 20,000 UUIDs is split and answered", async () => {
  const { open, sql, relay } = await forum();
  const names = range(20_000).map(() => randomUUID());
  await sql(`INSERT INTO tags (name) VALUES ('${names.join("'), ('")}')`);
  const { tags } = await open().fetch({ tags: names });
  expect(tags.map(({ name }) => name)).toEqual(names);
  expect(relay.sent("fetch").map((request) => request.tags.length)).toEqual([5000, 5000, 5000, 5000]);
});

test("requests are split by bytes too, and what cannot be split is refused by the limit's name", async () => {
  const { open, sql, relay } = await forum({ limits: { messageBytes: 1000 } });
  await sql(manyPosts(600));
  const store = open({ token: "user:1" });
  expect((await store.fetch({ posts: range(600) })).posts).toHaveLength(600);
  await store.release({ posts: range(600) });
  expect(store.all("posts")).toEqual([]);
  const refusal = { reason: "too_large", message: expect.stringContaining("1000 bytes (limits.messageBytes)") };
  await expect(store.fetch({ tags: ["é".repeat(500)] })).rejects.toMatchObject(refusal);
  await expect(store.mutate("create_post", { thread_id: 1, body: "x".repeat(1000) })).rejects.toMatchObject(refusal);
  expect(relay.sent("join")).toHaveLength(1);
});

test("a fetch that fails halfway holds nothing", async () => {
  const { open, sql } = await forum({ limits: { finders: 10, rowsHeld: 15 } });
  await sql(manyPosts(30));
  const store = open();
  await store.fetch({ posts: [1] });
  await expect(store.fetch({ posts: range(30) })).rejects.toMatchObject({ reason: "too_large" });
  await expect.poll(() => ids(store.all("posts"))).toEqual([1]);
});

test.each(["rate_limited", "unavailable"])("a retry after %s keeps fetches and releases in order", async (reason) => {
  const { open, relay, sql } = await forum();
  const store = open();
  await store.fetch({ posts: [2] });
  const refused = new Set<string>();
  relay.refuse = ({ event }) => refused.size < refused.add(event).size && reason;

  await Promise.all([store.fetch({ threads: ["first"] }), store.release({ threads: [1] })]);
  expect(store.all("threads")).toEqual([]);

  refused.clear();
  const released = store.release({ posts: [2] });
  await expect.poll(() => refused.has("release")).toBe(true);
  await Promise.all([released, store.fetch({ posts: [2] })]);
  await sql`UPDATE posts SET body = 'still held' WHERE id = 2`;
  await expect.poll(() => store.get("posts", 2)?.body).toBe("still held");
});

test("an observer that throws or writes to the store harms no other", async () => {
  const thrown: unknown[] = [];
  config.onUnhandledError = (error) => thrown.push(error);
  onTestFinished(() => void (config.onUnhandledError = null));
  const { open, sql } = await forum();
  const store = open({ token: "user:1" });
  await store.fetch({ posts: [1] });
  store.row("posts", 1).subscribe((row) => {
    if (row?.body !== "outside") return;
    const input = { id: 1, body: "inside" };
    void store.mutate("edit_post", input, { optimistic: (draft) => draft.patch("posts", input) });
    throw new Error("broken observer");
  });
  const seen = record(store.row("posts", 1));
  const pending = record(store.pending());
  await sql`UPDATE posts SET body = 'outside' WHERE id = 1`;
  await expect.poll(() => pending.values.map(({ length }) => length)).toEqual([0, 1, 0]);
  expect([...new Set(seen.values.map((row) => row?.body))]).toEqual(["a", "inside"]);
  await expect.poll(() => thrown).toEqual([new Error("broken observer")]);
});
