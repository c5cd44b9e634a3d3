import { test } from "vitest";
import { app } from "../support/app.ts";
import { dialect } from "../support/database.ts";
import { serveApp } from "../support/server.ts";
import { expectEqualToSql } from "./compare.ts";
import { forum, forumWrites } from "./forum.ts";
import { questions } from "./queries.ts";
import { seeded, seeds } from "./random.ts";

const STEPS = 50;

test.each(dialect === "sqlite" ? seeds(20, 500) : seeds(5, 60))(
  "P1, P5: after every random write, each map and result equals SQL (seed %i)",
  async (seed) => {
    const random = seeded(seed);
    const [ask, writes] = [questions(forum, random), forumWrites(random)];
    const { sql, client } = await serveApp(app);
    const write = (statements: string[]) =>
      sql.transaction(async () => {
        for (const statement of statements) await sql(statement);
      });
    await write(writes.start());

    const viewers = [undefined, 1, 2, 2];
    const wires = await Promise.all(viewers.map((viewer) => client(viewer)));
    // Drawn from one list, so that viewers share live queries.
    const queries = random.some(12, 12, ask.query);
    for (const wire of wires) for (let i = 0; i < 4; i++) await wire.watch(random.pick(queries));

    for (let step = 0; step < STEPS; step++) {
      const wire = random.pick(wires);
      const [resource, keys] = ask.keys();
      const action = random.pick(["fetch", "fetch", "release", "swap", "swap", "away"]);
      if (action === "fetch" || action === "release") await wire.ok(action, { [resource]: keys });
      if (action === "swap") {
        await wire.ok("unwatch", { watch: random.pick([...wire.watches.values()]).id });
        await wire.watch(random.chance(50) ? random.pick(queries) : ask.query());
      }
      if (action === "away") wire.socket.disconnect();
      const statements = random.some(1, 3, writes.next);
      await write(statements);
      if (action === "away") await wire.resume();
      for (const [i, each] of wires.entries())
        await expectEqualToSql(each, forum, sql, viewers[i], `step ${step} (${action}; ${statements.join("; ")})`);
    }
  },
);
