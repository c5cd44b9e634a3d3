import type { Client } from "../load/clients.ts";
import type { Trial } from "../load/trial.ts";
import { lower, onEach, type Workload } from "./workload.ts";

const LIVE = "live memory per client, kB";
const CLIENTS = 2000;

function idle(threads: number) {
  return async (trial: Trial) => {
    const watch = (client: Client, i: number) => client.watch(2 + (i % threads), 20);
    // What is loaded or compiled once is no cost of a client.
    await trial.connect(500, (client) => client.watch(1, 20));
    const before = await trial.memory();
    const clients = await trial.connect(CLIENTS, watch);
    const after = await trial.memory();
    await trial.verify([clients[0]!], 2, 20);
    const each = (bytes: number) => bytes / CLIENTS / 1000;
    return { [LIVE]: each(after.live - before.live), "resident memory per client, kB": each(after.rss - before.rss) };
  };
}

const ratio = { measure: LIVE, of: "replenish", to: "bare" };

export const memory = {
  idle: {
    title: "2,000 idle viewers, one watch each, over 20 threads",
    cases: onEach(["replenish", "feathers", "bare"], idle(20)),
    targets: [{ ...ratio, atMost: 1.3 }],
    guards: lower(LIVE),
    once: true,
  },
  "idle-apart": {
    title: "the same, each on a thread of its own, whose ten posts the server holds",
    cases: onEach(["replenish", "bare"], idle(CLIENTS)),
    targets: [ratio],
    slow: true,
    guards: lower(LIVE),
    once: true,
  },
} satisfies Record<string, Workload>;
