import { deepStrictEqual, ok } from "node:assert";
import { POSTS, type Post } from "../data/posts.ts";
import { select } from "../data/sql.ts";
import type { ReplenishClient } from "../load/clients.ts";
import { range } from "../load/numbers.ts";
import type { Trial } from "../load/trial.ts";
import { lower, on, onEach, type Workload } from "./workload.ts";

const CPU = "CPU per request, µs";
const BYTES = "bytes sent to the client";

/** Sixteen clients fetch among the first `among` posts, which with `held` a seventeenth holds. With `user`, all are that one. */
function fetches(among: number, held: boolean, user?: number) {
  return async (trial: Trial) => {
    if (held) await trial.connect(1, (client) => client.fetch(range(among, 1)), user);
    const clients = await trial.connect(16, undefined, user);
    let last: Post[] = [];
    const { cpuUs, count, perSecond } = await trial.drive(clients.length, async (lane) => {
      const chosen = new Set<number>();
      while (chosen.size < 50) chosen.add(1 + Math.floor(Math.random() * among));
      last = await clients[lane]!.fetch([...chosen]);
      ok(last.length === 50 && last.every(({ id }) => chosen.has(id)), "a fetch gave other rows than were asked for");
      // As in an app, nothing waits for a release. The next fetch on that socket still comes after it.
      void clients[lane]!.release([...chosen]);
    });
    const stored = await select(
      trial.database,
      `SELECT id, body FROM posts WHERE id IN (${last.map(({ id }) => id).join()}) ORDER BY id`,
    );
    deepStrictEqual(
      last.map(({ id, body }) => ({ id, body })).sort((a, b) => a.id - b.id),
      stored,
    );
    return { [CPU]: cpuUs / count, "requests a second": perSecond };
  };
}

function comingBack(resume: boolean) {
  return async (trial: Trial) => {
    const [before, writer, after] = (await trial.connect(3)) as [ReplenishClient, ReplenishClient, ReplenishClient];
    const posts = range(10_000, 1);
    const fetchAll = (client: ReplenishClient) =>
      Promise.all([posts.slice(0, 5000), posts.slice(5000)].map((half) => client.fetch(half)));
    await fetchAll(before);
    before.socket.close();
    for (const id of range(10, 1)) await writer.write({ id, score: 1 });
    const rows = resume
      ? (
          await after.call<{ put: { posts: Post[] } }>("resume", {
            cursor: before.cursor,
            has: { posts },
            fetched: { posts },
          })
        ).put.posts
      : (await fetchAll(after)).flat();
    deepStrictEqual(rows.filter(({ score }) => score === 1).length, 10);
    return { [BYTES]: after.socket.bytes };
  };
}

const lessCpu = { measure: CPU, of: "feathers", to: "replenish" };

export const reads = {
  fetch: {
    title: "fetch 50 random ids, 16 in flight, then release",
    cases: onEach(["replenish", "feathers", "typeorm"], fetches(POSTS, false)),
    targets: [{ ...lessCpu, atLeast: 1.3 }],
    guards: lower(CPU),
  },
  held: {
    title: "the same, among 5,000 rows that another client holds under the same rule",
    cases: onEach(["replenish", "feathers", "typeorm"], fetches(5000, true, 1)),
    targets: [{ ...lessCpu, atLeast: 3 }],
    guards: lower(CPU),
  },
  "held-apart": {
    title: "the same, with each client another viewer, whose rule must be checked",
    cases: onEach(["replenish", "feathers"], fetches(5000, true)),
    targets: [lessCpu],
    slow: true,
    guards: lower(CPU),
  },
  resume: {
    title: "coming back with 10,000 rows held and 10 changed",
    cases: { resume: on("replenish", comingBack(true)), refetch: on("replenish", comingBack(false)) },
    targets: [{ measure: BYTES, of: "resume", to: "refetch", atMost: 0.02 }],
    guards: lower(BYTES),
    once: true,
  },
} satisfies Record<string, Workload>;
