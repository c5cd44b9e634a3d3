// `npm run bench`. It runs compiled, as a loader's additions to the code would be measured too.
import { cpus, totalmem } from "node:os";
import { resolve } from "node:path";
import { Argument, Command } from "commander";
import { Databases } from "./data.ts";
import { asText, summarize } from "./report.ts";
import { client } from "./workloads/client.ts";
import { fanOuts } from "./workloads/fan-out.ts";
import { memory } from "./workloads/memory.ts";
import { outside } from "./workloads/outside.ts";
import { reads } from "./workloads/reads.ts";
import type { Figures, Workload } from "./workloads/workload.ts";
import { writes } from "./workloads/writes.ts";

const WORKLOADS: Record<string, Workload> = { ...fanOuts, ...writes, ...reads, ...memory, ...client, ...outside };

const command = new Command("npm run bench --")
  .addArgument(new Argument("[workloads...]", "only these").choices(Object.keys(WORKLOADS)))
  .option("--quick", "one short round, without the slow workloads")
  .option("--json", "print the results as JSON")
  .option("--rounds <count>", "how many rounds (default: 3)", Number)
  .option("--profile <folder>", "write each system's last CPU profile there")
  .parse();
const options = command.opts<{ quick?: true; json?: true; rounds?: number; profile?: string }>();
const { quick, json, rounds = quick ? 1 : 3 } = options;
if (!Number.isInteger(rounds) || rounds < 1) command.error("--rounds must be a positive integer");

const settings = {
  warmMs: quick ? 700 : 2000,
  measureMs: quick ? 700 : 3000,
  profile: options.profile && resolve(options.profile),
};
const chosen = Object.entries(WORKLOADS).filter(([name, { slow }]) =>
  command.args.length > 0 ? command.args.includes(name) : !(quick && slow),
);
const machine = `${cpus().length} × ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.version}`;
if (!json) console.log(`${machine}. Medians of ${rounds}, with the lowest and highest.\n`);

const databases = new Databases();
const results = [];
try {
  for (const [name, workload] of chosen) {
    const figures: Record<string, Figures[]> = {};
    for (let round = 0; round < rounds; round++) {
      for (const [label, run] of Object.entries(workload.cases))
        (figures[label] ??= []).push(await run(databases, settings));
    }
    results.push(summarize(name, workload, figures));
    if (!json) console.log(asText(results.at(-1)!));
  }
} finally {
  await databases.remove();
}
if (json) console.log(JSON.stringify({ machine, rounds, results }, null, 2));
