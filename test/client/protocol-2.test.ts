import fc from "fast-check";
import { expect, onTestFinished, test, vi } from "vitest";
import type { Result } from "../../shared/protocol.ts";
import { applyResultChange, type ResultChange, type Splice } from "../../shared/result-changes.ts";
import { scriptedServer } from "./support/scripted-server.ts";
import { inMemory, openStore, range, reach, record } from "./support/store.ts";

const query = { include: { posts: { include: { user: true } } } } as const;

/** Thread n has post n, by user n. */
async function watchingThreads(count: number, persist?: ReturnType<typeof inMemory>) {
  const server = await scriptedServer();
  server.handlers.join = () => server.joined(2);
  const ids = range(count);
  const links = ids.map((id): [number, number[]] => [id, [id]]);
  const result: Result = { ids, total_count: count, links: { posts: links, "posts.user": links } };
  const rows = ids.map((id) => ({ id }));
  server.handlers.watch = () => ({
    status: "ok",
    response: { threads: rows, posts: rows, users: rows },
    watch: "w",
    result,
    cursor: "c",
  });
  const store = openStore(server.url, { persist });
  const list = record(store.watch("threads", query));
  await expect.poll(list.last).toBeDefined();
  let deltas = 0;
  /** Sends a delta, and waits until the store has applied it. */
  async function merge(delta: { put?: object; [part: string]: unknown }) {
    const id = -++deltas;
    const applied = new Promise((resolve) =>
      store.rows("users").subscribe(() => store.get("users", id) && resolve(id)),
    );
    server.socket.emit("merge", { cursor: "c", ...delta, put: { ...delta.put, users: [{ id }] } });
    await applied;
  }
  return { server, store, list, result, merge };
}

test("the client asks for protocol 2, takes 1 or 2, and reports any other", async () => {
  const server = await scriptedServer();
  for (const protocol of [1, 2]) {
    server.handlers.join = () => server.joined(protocol);
    await reach(openStore(server.url), "online");
  }
  expect(server.received("join")).toEqual([1, 2].map(() => ({ topic: "store:fetch", protocol: 2 })));
  server.handlers.join = () => server.joined(3);
  const onError = vi.fn();
  await reach(openStore(server.url, { onError }), "offline");
  expect(onError.mock.calls[0]![0].message).toContain("protocol");
});

test("P9: one row inserted among 5,000 with includes nests that row alone", async () => {
  const { list, merge } = await watchingThreads(5000);
  const before = list.last();
  // Every nested row and list that the client builds is frozen, also one that it then finds equal to the last.
  const built = vi.spyOn(Object, "freeze");
  onTestFinished(() => built.mockRestore());
  await merge({
    put: { threads: [{ id: 9000 }], posts: [{ id: 9001 }] },
    changes: {
      w: {
        ids: [[2500, 0, 9000]],
        links: { posts: [[9000, [0, 0, 9001]]], "posts.user": [[9001, [0, 0, 7]]] },
        total_count: 5001,
      },
    },
  });
  expect(built.mock.calls.length).toBeLessThan(30);
  const { rows, total_count } = list.last();
  expect([list.values.length, total_count, rows[2500]]).toEqual([
    2,
    5001,
    { id: 9000, posts: [{ id: 9001, user: { id: 7 } }] },
  ]);
  expect(rows.toSpliced(2500, 1).every((row, i) => row === before.rows[i])).toBe(true);
});

test("a changed result is saved whole, in format 1", async () => {
  const persist = inMemory();
  const { store, merge } = await watchingThreads(2, persist);
  await merge({
    changes: { w: { ids: [[0, 1]], links: { posts: [[1, [0, 1]]], "posts.user": [[1, [0, 1]]] }, total_count: 1 } },
  });
  await store.close();
  const [, saved] = [...persist.entries].find(([key]) => key.startsWith("map/watch/"))!;
  expect(JSON.parse(saved)[2]).toEqual({
    ids: [2],
    total_count: 1,
    links: { posts: [[2, [2]]], "posts.user": [[2, [2]]] },
  });
});

test.each([1, 2, 3])(
  "P1: after random changes, whole results and patches, a page is the result nested anew (seed %i)",
  async (seed) => {
    const watching = await watchingThreads(6);
    const { list, merge, store } = watching;
    let { result } = watching;
    const id = fc.integer({ min: 1, max: 6 });
    const step = fc.record({
      part: fc.constantFrom("ids", "posts", "posts.user"),
      whole: fc.boolean(),
      parent: id,
      key: id,
      place: fc.nat(6),
      patched: fc.constantFrom("threads", "posts", "users"),
    });
    const childrenOf = (path: string, parent) => result.links![path]!.find(([key]) => key === parent)?.[1] ?? [];

    for (const [i, { part, whole, parent, key, place, patched }] of fc.sample(step, { seed, numRuns: 150 }).entries()) {
      const keys = part === "ids" ? result.ids : childrenOf(part, parent);
      const splice: Splice = keys.includes(key) ? [keys.indexOf(key), 1] : [Math.min(place, keys.length), 0, key];
      const change: ResultChange = part === "ids" ? { ids: [splice] } : { links: { [part]: [[parent, splice]] } };
      result = applyResultChange(result, change);
      await merge({
        patch: { [patched]: [{ id: key, version: i }] },
        ...(whole ? { results: { w: result } } : { changes: { w: change } }),
      });

      const nestPost = (post) => ({
        ...store.get("posts", post),
        user: store.get("users", childrenOf("posts.user", post)[0]!) ?? null,
      });
      expect(list.last().rows).toEqual(
        result.ids.map((thread) => ({
          ...store.get("threads", thread),
          posts: childrenOf("posts", thread).map(nestPost),
        })),
      );
    }
  },
);
