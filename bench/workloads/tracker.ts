// A whole app: each viewer has a project's board, a feed and an issue open, while plain SQL writes.
import { postgres, sqlite } from "../data/databases.ts";
import { trackerData } from "../data/tracker.ts";
import { median, p99 } from "../load/numbers.ts";
import { TrackerLoad, watchOnReplenish, type TrackerSystem } from "../load/tracker-load.ts";
import type { Trial } from "../load/trial.ts";
import { watchOnZero } from "../load/zero.ts";
import { on, onBoth, type Workload } from "./workload.ts";

const CPU = "CPU per write, µs";
const BYTES = "bytes to all clients per write";
const P99 = "p99 from commit to client, ms";

/** Whole multiples of twenty, which keep the mix of writes exact. */
const writesIn = (ms: number, perSecond: number) => 20 * Math.ceil((ms * perSecond) / 20_000);

async function cost(trial: Trial, system: TrackerSystem) {
  const { warmMs, measureMs } = trial.settings;
  const load = new TrackerLoad(system, await trial.openSql());
  // Faster than the measured rate, at which warming up would take minutes.
  await load.write(writesIn(2 * warmMs, 50), 50);
  const read = async () => ({
    cpuUs: await system.cpuUs(),
    postgresUs: trial.postgresCpuUs(),
    bytes: await system.bytes(),
    time: performance.now(),
  });
  const writes = writesIn(3 * measureMs, 10);
  const before = await read();
  const delays = await load.write(writes, 10);
  const after = await read();
  await load.verify();
  return {
    [CPU]: (after.cpuUs - before.cpuUs) / writes,
    ...(after.postgresUs > 0 && { "PostgreSQL's part of that, µs": (after.postgresUs - before.postgresUs) / writes }),
    // Near a whole core a system batches its writes, and its CPU for each says little.
    "cores in use": (after.cpuUs - before.cpuUs) / (1000 * (after.time - before.time)),
    [BYTES]: (after.bytes - before.bytes) / writes,
    "p50 from commit to client, ms": median(delays),
  };
}

const replenishCost = async (trial: Trial) => cost(trial, await watchOnReplenish(trial, 100));

async function delay(trial: Trial) {
  const { warmMs, measureMs } = trial.settings;
  const load = new TrackerLoad(await watchOnReplenish(trial, 500), await trial.openSql());
  await load.write(writesIn(warmMs, 50), 50);
  const delays = await load.write(writesIn(2 * measureMs, 50), 50);
  await load.verify();
  return { "p50 from commit to client, ms": median(delays), [P99]: p99(delays) };
}

export const tracker: Record<string, Workload> = {
  tracker: {
    title: "the tracker: 100 viewers, 10 writes a second",
    cases: { replenish: on("replenish", replenishCost, sqlite(trackerData)) },
    once: true,
  },
  "tracker-postgres": {
    title: "PostgreSQL: the tracker: 100 viewers, 10 writes a second",
    cases: {
      replenish: on("replenish", replenishCost, postgres(trackerData)),
      zero: {
        system: "zero",
        source: postgres(trackerData, { logical: true }),
        work: async (trial) => cost(trial, await watchOnZero(trial, 100)),
        once: true,
      },
    },
    targets: [
      { measure: CPU, of: "replenish", to: "zero", atMost: 0.1 },
      { measure: BYTES, of: "replenish", to: "zero", below: 1 },
    ],
    slow: true,
  },
  ...onBoth("busy-tracker", (database) => ({
    title: "the tracker: 500 viewers, 50 writes a second",
    cases: { replenish: on("replenish", delay, database(trackerData)) },
    targets: [{ measure: P99, of: "replenish", atMost: 50 }],
    slow: true,
  })),
};
