// One client, within every limit, must not stall the others or fill the server's memory.
import { expect, onTestFinished, test, vi } from "vitest";
import { Snapshot } from "../../server/database/read/snapshot.ts";
import { RowCache } from "../../server/sync/cache/row-cache.ts";
import { LiveQuery } from "../../server/sync/live/subscribers.ts";
import { SideReads } from "../../server/sync/side/side-reads.ts";
import { series, serveSeeded } from "../support/server.ts";

const upTo = (count: number) => Array.from({ length: count }, (_, i) => i + 1);

function spy(object: any, method: string) {
  const watcher = vi.spyOn(object, method);
  onTestFinished(() => watcher.mockRestore());
  return watcher;
}

/** Holds every read beside the cycle at its start, until `release`. */
function holdSideReads() {
  let release!: () => void;
  const released = new Promise<void>((resolve) => (release = resolve));
  const { add } = SideReads.prototype;
  const started = spy(SideReads.prototype, "add").mockImplementation(function (
    this: SideReads,
    client,
    key,
    job: any,
    waiter,
  ) {
    const read = (snapshot) => released.then(() => job.read(snapshot));
    return add.call(this, client as never, key as never, { ...job, read }, waiter as never);
  });
  onTestFinished(release);
  return { started, release };
}

test("P7: a value's size is limited, and so are a connection's queries and keys together", async () => {
  const { client } = await serveSeeded();
  const one = await client();
  const huge = "x".repeat(2_000_000);
  const tooLarge = (message: string) => ({ reason: "too_large", message });
  expect(await one.refused("watch", { resource: "posts", where: { or: [{ body: { in: ["a", huge] } }] } })).toEqual(
    tooLarge("where.or[0].body.in[1]: a value may have 65536 bytes"),
  );
  expect(await one.refused("fetch", { tags: [huge] })).toEqual(tooLarge("tags: a key may have 65536 bytes"));
  expect(await one.refused("resume", { fetched: { tags: [huge] } })).toMatchObject({ reason: "too_large" });

  const values = (batch: number) => upTo(50).map((i) => `${batch} ${i}`.padEnd(60_000));
  await one.fetch({ tags: values(1) });
  const watch = await one.watch({ resource: "tags", where: { label: { in: values(2) } } });
  const full = tooLarge("a connection's queries and keys may have 8388608 bytes in all");
  expect(await one.refused("fetch", { tags: values(3) })).toEqual(full);
  expect(await one.refused("watch", { resource: "tags", where: { label: { in: values(3) } } })).toEqual(full);
  await one.fetch({ tags: values(1) });
  await one.ok("unwatch", { watch: watch.id });
  await one.fetch({ tags: values(3) });
});

test("P7: an insert under many watches of the same rows costs in proportion to the watches", async () => {
  const { socket, sql } = await serveSeeded({ limits: { rowsHeld: 1000 } });
  await sql(`INSERT INTO posts (id, body, thread_id) SELECT 10 + n, 'x', 2 FROM ${series(300)}`);
  const wire = Object.assign(await socket(), { protocol: 2 });
  await wire.join();
  const watches = await Promise.all(
    upTo(100).map((i) => wire.watch({ resource: "posts", where: { score: { ne: i } }, limit: 500 })),
  );
  const looks = [spy(LiveQuery.prototype, "has"), spy(Set.prototype, "add")];
  await sql`INSERT INTO posts (id, body, thread_id) VALUES (9, 'new', 2)`;
  await wire.settle();
  const counts = looks.map((look) => look.mock.calls.length);
  looks.forEach((look) => look.mockRestore());
  expect(watches.map(({ result }) => result.ids.length)).toEqual(upTo(100).map(() => 304));
  expect(Math.max(...counts)).toBeLessThan(30 * watches.length);
});

test("P7: while a client resumes after a long log, others get their deltas", async () => {
  const { client, sql } = await serveSeeded();
  const [away, other] = [await client(), await client()];
  await Promise.all([away.fetch({ users: [1], posts: [1] }), other.fetch({ users: [2] })]);
  away.socket.disconnect();
  await sql(`INSERT INTO tags (name) SELECT 'tag ' || n FROM ${series(900)}`);
  for (const label of ["a", "b"]) await sql`UPDATE tags SET label = ${label}`;
  await sql`UPDATE users SET name = 'changed' WHERE id = 1`;
  await other.settle();

  const { started, release } = holdSideReads();
  const resumed = away.resume();
  await expect.poll(() => started.mock.calls.length).toBeGreaterThan(0);
  await sql`UPDATE users SET name = 'meanwhile' WHERE id <= 2`;
  await expect.poll(() => other.get("users", 2).name).toBe("meanwhile");
  release();
  expect((await resumed).response.put).toEqual({ users: [expect.objectContaining({ id: 1, name: "meanwhile" })] });
});

test("P3, P7: a watch that is too slow to read in a cycle delays only its own client, which then gets whole transactions", async () => {
  const { client, sql } = await serveSeeded();
  await sql(`INSERT INTO posts (id, body, thread_id) SELECT 10 + n, 'x', 2 FROM ${series(20)}`);
  const [slow, other] = [await client(1), await client()];
  const page = await slow.watch({ resource: "posts", limit: 2 });
  await Promise.all([slow.fetch({ users: [1], threads: [3] }), other.fetch({ users: [1] })]);
  await slow.news();

  const { started, release } = holdSideReads();
  const { run } = Snapshot.prototype;
  const slowList = spy(Snapshot.prototype, "run").mockImplementation(function (this: Snapshot, text: any, values: any) {
    return run.call(/ORDER BY/.test(text) ? this.limitedTo(0) : this, text, values);
  });
  await sql.transaction(async () => {
    await sql`DELETE FROM posts WHERE id < 15`;
    await sql`UPDATE users SET name = 'first' WHERE id = 1`;
  });
  await expect.poll(() => [other.get("users", 1).name, started.mock.calls.length]).toEqual(["first", 1]);
  await sql.transaction(async () => {
    await sql`DELETE FROM memberships`;
    await sql`UPDATE users SET name = 'second' WHERE id = 1`;
  });
  await expect.poll(() => other.get("users", 1).name).toBe("second");
  expect(slow.deltas).toEqual([]);

  slowList.mockRestore();
  release();
  expect(await slow.news()).toMatchObject([
    {
      patch: { users: [{ name: "second" }] },
      remove: { posts: [1, 2], threads: [3] },
      results: { [page.id]: { ids: [15, 16] } },
    },
  ]);
});

test("P4: a client that hears nothing for longer than the log is kept still resumes with only what changed", async () => {
  const { client, sql } = await serveSeeded({ limits: { retentionMs: 1200 } });
  const one = await client();
  await one.fetch({ users: [1, 2] });
  const oldest = async () => (await sql`SELECT count(*) AS n FROM _replenish_changes WHERE tbl LIKE '%posts'`)[0].n;
  await expect.poll(() => sql`UPDATE categories SET title = 'busy'`.then(oldest).then(Number)).toBe(0);
  one.socket.disconnect();
  await sql`UPDATE users SET name = 'changed' WHERE id = 2`;
  const { reset, response } = await one.resume();
  expect([reset, response.put]).toEqual([undefined, { users: [expect.objectContaining({ id: 2 })] }]);
});

test("P7: a table that cannot be read holds up only the clients that hold its rows", async () => {
  const { client, sql } = await serveSeeded();
  const [reader, other] = [await client(), await client()];
  const users = await reader.watch({ resource: "users", sort: ["-id"], limit: 1 });
  await other.fetch({ posts: [1] });
  await sql.transaction(async () => {
    await sql`INSERT INTO users (id, name) VALUES (9, 'nine')`;
    await sql`ALTER TABLE users RENAME COLUMN balance TO elsewhere`;
    await sql`UPDATE posts SET body = 'meanwhile' WHERE id = 1`;
  });
  await expect.poll(() => other.get("posts", 1).body).toBe("meanwhile");
  await sql`ALTER TABLE users RENAME COLUMN elsewhere TO balance`;
  await expect.poll(() => [users.result.ids, reader.get("users", 9)?.name]).toEqual([[9], "nine"]);
});

test("P5: after a fault in the middle of a cycle, no client stays connected with rows that it has lost the right to", async () => {
  const { client, sql } = await serveSeeded();
  const member = await client(1);
  await member.fetch({ posts: [1, 4] });
  spy(RowCache.prototype, "commit").mockImplementationOnce(() => {
    throw new Error("a fault");
  });
  await sql`DELETE FROM memberships`;
  await expect.poll(() => member.socket.connected).toBe(false);
  await member.resume();
  expect(member.keys("posts")).toEqual([1]);
  await sql`UPDATE posts SET body = 'later' WHERE id IN (1, 4)`;
  expect(await member.news()).toEqual([{ patch: { posts: [{ id: 1, body: "later" }] } }]);
});

test("P7: a long list of values is sent to the database once, however many rows changed", async () => {
  const { client, sql } = await serveSeeded();
  await sql(`INSERT INTO users (name) SELECT 'user ' || n FROM ${series(30)}`);
  const one = await client();
  for (const list of [1, 2]) {
    const names = upTo(200).map((i) => `${list} ${i}`.padEnd(100, "x"));
    await one.watch({ resource: "users", where: { not: { name: { in: names } } }, limit: 50 });
  }
  const run = spy(Snapshot.prototype, "run");
  await sql`UPDATE users SET name = name || '!'`;
  await one.settle();
  const sent = JSON.stringify(run.mock.calls).length;
  expect(sent).toBeGreaterThan(2 * 20_000);
  expect(sent).toBeLessThan(10 * 20_000);
});

test("P7: a slow lookup of whom a write concerns is given up, and the watches stay right", async () => {
  const { client, sql } = await serveSeeded();
  const one = await client();
  const watches: any[] = [];
  for (const n of upTo(8)) {
    const where = { id: { gt: -n }, or: [{ id: 1 }, { name: { contains: "zé" } }] };
    watches.push(await one.watch({ resource: "users", where, limit: 5 }));
  }
  const { meet } = Snapshot.prototype as any;
  const lookups = spy(Snapshot.prototype, "meet").mockImplementation(function (this: Snapshot, ...given) {
    this.spentMs += 60_000;
    return meet.apply(this, given);
  });
  for (const name of ["a", "b", "c", "d", "zé"]) {
    await sql(`UPDATE users SET name = '${name}' WHERE id = 2`);
    await one.settle();
  }
  expect(lookups).toHaveBeenCalledTimes(2);
  expect(watches.map(({ result }) => result.ids)).toEqual(upTo(8).map(() => [1, 2]));
});

test("P7: what a connection's lists may hold is limited, in a resume too", async () => {
  const { client } = await serveSeeded();
  spy(LiveQuery.prototype, "listedCount").mockReturnValue(1_500_000);
  const queries = upTo(4).map((limit) => ({ resource: "users", limit }));
  const one = await client();
  await one.watch(queries[0]);
  expect(await one.refused("watch", queries[1])).toMatchObject({ reason: "too_large" });
  const { response } = await (await client()).send("resume", { watches: queries });
  const reasons = Object.values<any>(response.results).map(({ error }) => error?.reason);
  expect(reasons).toContain("too_large");
  expect(reasons).toContain(undefined);
});
