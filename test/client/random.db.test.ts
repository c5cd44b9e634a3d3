import fc from "fast-check";
import type { Observable } from "rxjs";
import { expect, test } from "vitest";
import { forum, inMemory, post, record, type Forum } from "./support/store.ts";

const OBSERVABLES: ((store: Forum) => Observable<unknown>)[] = [
  (store: Forum) => store.topic("threads:1"),
  (store: Forum) => store.topic("home"),
  (store: Forum) => store.watch("posts", { sort: ["-id"], per_page: 2, include: { thread: true } }),
  (store: Forum) => store.row("threads", "first"),
  (store: Forum) => store.row("threads", 1),
  (store: Forum) => store.row("posts", 6),
];

const ACTIONS = ["fetch", "release", "toggle", "toggle", "post", "edit", "cut", "busy", "wait", "wait"] as const;
const steps = fc.array(fc.tuple(fc.constantFrom(...ACTIONS), fc.nat(5)), { minLength: 80, maxLength: 80 });

test.each([1, 2, 3, 4, 5, 6])("P1: random use under faults ends as a new client would (seed %i)", async (seed) => {
  const { open, relay, sql } = await forum();
  const store = open({ token: "user:1", persist: inMemory() });
  const fetched = new Set<number>();
  const observers = new Map<number, ReturnType<typeof record>>();
  const calls: Promise<unknown>[] = [];
  const written: string[] = [];
  let refusals = 0;
  relay.refuse = () => refusals > 0 && refusals-- > 0 && "rate_limited";

  for (const [i, [action, n]] of fc.sample(steps, { seed, numRuns: 1 })[0]!.entries()) {
    const request = { posts: [n + 1], threads: [n] };
    if (action === "fetch") calls.push((fetched.add(n), store.fetch(request)));
    else if (action === "release") calls.push((fetched.delete(n), store.release(request)));
    else if (action === "post") calls.push((written.push(`w${i}`), post(store, `w${i}`)));
    else if (action === "edit") await sql`UPDATE posts SET score = ${i} WHERE id = ${n + 1}`;
    else if (action === "cut") relay.cut();
    else if (action === "busy") refusals = 1;
    else if (action === "wait") await store.mutate("add_score", { id: 1, by: 1 });
    else if (observers.has(n)) {
      observers.get(n)!.stop();
      observers.delete(n);
    } else observers.set(n, record(OBSERVABLES[n]!(store)));
  }
  await Promise.all(calls);
  expect((await sql`SELECT body FROM posts WHERE id > 4 ORDER BY id`).map(({ body }) => body)).toEqual(written);

  const fresh = open({ token: "user:1" });
  const expected = [...observers.keys()].map((n) => record(OBSERVABLES[n]!(fresh)));
  await fresh.fetch({ posts: [...fetched].map((n) => n + 1), threads: [...fetched], users: [99] });
  await expect.poll(() => expected.every(({ values }) => values.length > 0)).toBe(true);
  await expect
    .poll(() => [...observers.values()].map(({ last }) => last()))
    .toEqual(expected.map(({ last }) => last()));
  await expect.poll(record(store.map()).last).toEqual(record(fresh.map()).last());
});
