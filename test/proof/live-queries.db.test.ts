import { test } from "vitest";
import { app } from "../support/app.ts";
import { dialect } from "../support/database.ts";
import { serveApp } from "../support/server.ts";
import type { Wire } from "../support/wire.ts";
import { expectEqualToSql } from "./compare.ts";
import { forum, forumWrites } from "./forum.ts";
import { addHardships } from "./hardships.ts";
import { questions } from "./queries.ts";
import { seeded, seeds } from "./random.ts";

const STEPS = 40;

// Seeds take turns at having aggregates (2 in 3), hardships (1 in 2) and a larger forum with bulk writes (1 in 5).
test.each(dialect === "sqlite" ? seeds(20, 500) : seeds(6, 60))(
  "P1, P5: after every random write, each map and result equals SQL (seed %i)",
  async (seed) => {
    const random = seeded(seed);
    const large = seed % 5 === 0;
    const ask = questions(forum, random, { sums: seed % 3 === 1 ? 0 : 40, most: large ? 12 : 5 });
    const writes = forumWrites(random, large);
    // No query here is slow, however busy the machine is.
    const { sql, socket } = await serveApp(app, { limits: { queryMs: 20_000 } });
    let writing = Promise.resolve();
    const write = (statements: string[]) =>
      (writing = writing.then(() =>
        sql.transaction(async () => {
          for (const statement of statements) await sql(statement);
        }),
      ));
    await write(writes.start());

    let requesting = false;
    const meanwhile = forumWrites(seeded(-seed), large);
    if (seed % 2 === 0)
      addHardships(seed, () => (requesting ? write([meanwhile.next(), meanwhile.next()]) : undefined));

    const viewers = [undefined, 1, 2, 2];
    const wires = await Promise.all(viewers.map((viewer) => socket(viewer && `user:${viewer}`)));
    for (const [i, wire] of wires.entries()) await Object.assign(wire, { protocol: i === 2 ? 1 : 2 }).join();
    // Drawn from one list, so that viewers share live queries.
    const queries = random.some(12, 12, ask.query);
    for (const wire of wires) for (let i = 0; i < 4; i++) await wire.watch(random.pick(queries));

    /** The page after one that is watched, or that page with an end, if there is such a page. */
    function neighbour(wire: Wire) {
      const { of, result } = [...wire.watches.values()].find((watch) => watch.result.next && !watch.of.until) ?? {};
      return of && { ...of, [random.pick(["after", "until"])]: result.next };
    }

    for (let step = 0; step < STEPS; step++) {
      const wire = random.pick(wires);
      const [resource, keys] = ask.keys();
      const action = random.pick(["fetch", "fetch", "release", "swap", "swap", "away"]);
      const another = random.chance(50) ? random.pick(queries) : ask.query();
      const commits = random.some(1, 2, () => random.some(1, 3, writes.next));
      requesting = true;
      if (action === "fetch" || action === "release") await wire.ok(action, { [resource]: keys });
      if (action === "swap") {
        const query = (random.chance(40) && neighbour(wire)) || another;
        await wire.ok("unwatch", { watch: random.pick([...wire.watches.values()]).id });
        await wire.watch(query);
      }
      if (action === "away") wire.socket.disconnect();
      for (const statements of commits) await write(statements);
      if (action === "away") await wire.resume();
      requesting = false;
      await writing;
      for (const [i, each] of wires.entries())
        await expectEqualToSql(each, forum, sql, viewers[i], `step ${step} (${action}; ${commits.flat().join("; ")})`);
    }
  },
);
