// What one client's slow queries cost another.
import { ok } from "node:assert";
import { issuesData } from "../data/tracker.ts";
import { startBystander, WORST_DELAY } from "../load/bystander.ts";
import { Refusal } from "../load/clients.ts";
import { median } from "../load/numbers.ts";
import type { Trial } from "../load/trial.ts";
import { Viewer } from "../load/viewer.ts";
import { on, onBoth } from "./workload.ts";

const ISSUES = 1_000_000;
const SCAN_MS = 300;

let scans = 0;

/** Looks in the first `rows` issues for words that none has, other ones each time. Gives the time to the answer. */
async function scan(viewer: Viewer, rows: number) {
  const or = ["zebra", "yak", "walrus"].map((word) => ({ description: { contains: `${word}${++scans}` } }));
  const began = performance.now();
  const watch = await viewer
    .watch({ resource: "issues", where: { id: { lte: rows }, or }, limit: 20 })
    .catch((error: unknown) => {
      // On a busy machine a scan can run into the time limit. It has been a load all the same.
      if (!(error instanceof Refusal && error.response.reason === "too_large")) throw error;
    });
  const ms = performance.now() - began;
  if (watch !== undefined) await viewer.unwatch(watch);
  return ms;
}

async function besideScans(trial: Trial) {
  const join = async () => Viewer.join(await trial.openSocket(2));
  // Finds how many rows take that long here. Each try has a new connection, as the server slows down a costly one.
  let rows = 20_000;
  for (let i = 0; i < 5; i++) rows = Math.min(ISSUES, Math.round((rows * SCAN_MS) / (await scan(await join(), rows))));

  const stopBystander = await startBystander(trial);
  const scanner = await join();
  const times: number[] = [];
  const began = performance.now();
  while (performance.now() < began + trial.settings.measureMs) times.push(await scan(scanner, rows));
  ok(Math.max(...times) > SCAN_MS / 2, "the scans were too short to show anything");
  return { ...(await stopBystander()), "a scan's time to its answer, ms": median(times), scans: times.length };
}

export const slowQueries = onBoth("scans", (database) => ({
  title: "a bystander's deltas, beside a client whose queries each scan for about 300 ms",
  cases: { replenish: on("replenish", besideScans, database(issuesData(ISSUES))) },
  targets: [{ measure: WORST_DELAY, of: "replenish", atMost: 50 }],
  slow: true,
}));
