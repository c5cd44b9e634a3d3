import { expect, onTestFinished, test, vi } from "vitest";
import { Database } from "../../server/database/database.ts";
import { SyncService } from "../../server/sync/sync-service.ts";
import { app } from "../support/app.ts";
import { reachable } from "../support/reachable.ts";
import { serveApp } from "../support/server.ts";
import { forum, forumWrites } from "./forum.ts";
import { addHardships } from "./hardships.ts";
import { questions } from "./queries.ts";
import { seeded, seeds } from "./random.ts";

// Small enough that requests are refused and watches ended, by one limit or by several at once.
const TIGHT = { rowsHeld: 14, watches: 4, pageSize: 3, finders: 3, bytesHeld: 700, queryTerms: 12, includeDepth: 1 };

test.each(seeds(2, 20))(
  "P7: once its clients have left, the server has as much as before them (seed %i)",
  async (seed) => {
    const random = seeded(seed);
    const [ask, writes] = [questions(forum, random, { sums: 40 }), forumWrites(random)];
    const open = vi.spyOn(SyncService.prototype, "open");
    onTestFinished(() => open.mockRestore());
    const { sql, client, server } = await serveApp(app, { limits: seed % 2 === 0 ? TIGHT : {} });
    for (const statement of writes.start()) await sql(statement);
    addHardships(seed);
    const reasons = new Set<string>();

    async function visit(user: number) {
      const wire = await client(user);
      const send = (event: string, payload: unknown) =>
        wire.send(event, payload).then(({ status, response }) => status === "error" && reasons.add(response.reason));
      for (let i = 0; i < 8; i++) {
        await send("watch", ask.query());
        await send("fetch", Object.fromEntries([ask.keys()]));
        await send(
          ...random.pick<[string, unknown]>([
            ["join", { topic: `threads:${i}` }],
            ["release", Object.fromEntries([ask.keys()])],
          ]),
        );
        await sql(writes.next());
      }
      await wire.mutate("add_score", { id: random.int(1, 14), by: 0 });
      await wire.resume({ pending: ["never sent"] });
      // It leaves with requests under way.
      for (let i = 0; i < 3; i++) void send("watch", ask.query()).catch(() => {});
      wire.socket.disconnect();
    }

    // All that sync has: every object, and every item of every collection. The app, the log and the drivers are left out.
    async function state() {
      await expect.poll(() => server.stats()).toMatchObject({ connections: 0, liveQueries: 0, rowsHeld: 0 });
      const sync: any = open.mock.contexts[0];
      await sync.scheduler.caughtUp();
      const outside = (value: any) =>
        value === sync.catalog ||
        value instanceof Database ||
        value === sync.writer ||
        ("levels" in value && "child" in value) ||
        "sqlName" in value ||
        "declaration" in value ||
        ("authenticate" in value && "resources" in value) ||
        ["Timeout", "Promise", "Cluster"].includes(value.constructor?.name);
      return reachable(sync, outside);
    }

    (await client(1)).socket.disconnect();
    const before = await state();
    for (const users of [
      [1, 2, 3],
      [2, 2, 4],
    ])
      await Promise.all(users.map(visit));
    await expect.poll(state).toEqual(before);
    expect([...reasons].filter((reason) => !["too_large", "not_found"].includes(reason))).toEqual([]);
    if (seed % 2 === 0) expect(reasons).toContain("too_large");
  },
);
