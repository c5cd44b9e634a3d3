import { postgres, sqlite } from "../data/databases.ts";
import { postsData } from "../data/posts.ts";
import { Audience } from "../load/audience.ts";
import { range } from "../load/numbers.ts";
import type { Trial } from "../load/trial.ts";
import { higher, lower, on, onEach, type Workload } from "./workload.ts";

const RATE = "durable writes a second";
const CPU = "CPU per write, µs";
const LANES = 32;

/** Each client watches a thread of its own, and writes to it in its turn. */
function spread(count: number, kinds: ("edit" | "insert")[], unrelated = 0) {
  return async (trial: Trial) => {
    const clients = await trial.connect(count, (client, i) => client.watch(2 + i, 20));
    await trial.connect(unrelated / 100, async (client, i) => {
      for (const j of range(100, i * 100)) await client.watch(2 + count + (j % 9000), 10 + Math.floor(j / 9000));
    });
    const audiences = clients.map((client, i) => new Audience([client], 2 + i));
    // A queue, so that no two writes in flight are to one thread.
    const free = range(count);
    let turn = 0;
    const {
      perSecond,
      cpuUs,
      count: writes,
    } = await trial.drive(LANES, async () => {
      const i = free.shift()!;
      const [client, audience] = [clients[i]!, audiences[i]!];
      await (kinds[turn++ % kinds.length] === "edit"
        ? audience.edit(client, Math.max(...client.rows.keys()), "body")
        : audience.insert(client));
      free.push(i);
    });
    for (const i of range(count).filter((each) => each % 10 === 0)) await trial.verify([clients[i]!], 2 + i, 20);
    return { [RATE]: perSecond, [CPU]: cpuUs / writes };
  };
}

const mixed = (unrelated: number) => spread(99, ["edit", "insert"], unrelated);
const faster = { measure: RATE, of: "replenish", to: "feathers" };

export const writes = {
  writes: {
    title: "1,000 clients on 1,000 threads; 32 edits in flight",
    cases: onEach(["replenish", "feathers", "typeorm"], spread(1000, ["edit"])),
    targets: [{ ...faster, atLeast: 3 }],
    guards: higher(RATE),
  },
  watches: {
    title: "edits and inserts beside unrelated watches",
    cases: { "10,000 watches": on("replenish", mixed(10_000)), "100 watches": on("replenish", mixed(100)) },
    targets: [{ measure: CPU, of: "10,000 watches", to: "100 watches", atMost: 1.5 }],
    guards: lower(CPU),
  },
  rows: {
    title: "edits and inserts in a larger table",
    cases: {
      "1,000,000 rows": on("replenish", mixed(100), sqlite(postsData(1_000_000))),
      "100,000 rows": on("replenish", mixed(100)),
    },
    targets: [{ measure: CPU, of: "1,000,000 rows", to: "100,000 rows", atMost: 1.5 }],
    slow: true,
    guards: lower(CPU),
  },
  "writes-postgres": {
    title: "PostgreSQL: 1,000 clients on 1,000 threads; 32 edits in flight",
    cases: onEach(["replenish", "feathers", "typeorm"], spread(1000, ["edit"]), postgres(postsData())),
    targets: [{ ...faster, atLeast: 1.2 }],
    slow: true,
    guards: higher(RATE),
  },
} satisfies Record<string, Workload>;
