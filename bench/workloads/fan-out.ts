import { BUSY_POSTS, POSTS } from "../data.ts";
import { Audience } from "../load/audience.ts";
import type { Trial } from "../load/trial.ts";
import { on, onEach, type Workload } from "./workload.ts";

const CPU = "server CPU per delivery, µs";
const P50 = "p50 until the last client has it, ms";
const BYTES = "bytes per delivery";

function fanOut(watchers: number, lanes: number, write: "body" | "score" | "insert") {
  return async (trial: Trial) => {
    const limit = write === "insert" ? 20 : BUSY_POSTS;
    const clients = await trial.connect(watchers, (client) => client.watch(1, limit));
    const writers = await trial.connect(lanes);
    const audience = new Audience(clients, 1, POSTS);
    function reset() {
      audience.deliveries = 0;
      for (const { socket } of clients) socket.bytes = 0;
    }
    const { cpuUs, perSecond, medianMs } = await trial.drive(
      lanes,
      (lane) => (write === "insert" ? audience.insert(writers[lane]!) : audience.edit(writers[lane]!, 1 + lane, write)),
      reset,
    );
    await trial.verify(clients, 1, limit);
    const bytes = clients.reduce((sum, { socket }) => sum + socket.bytes, 0);
    return {
      [CPU]: cpuUs / audience.deliveries,
      "writes a second": perSecond,
      [P50]: medianMs,
      [BYTES]: bytes / audience.deliveries,
    };
  };
}

/** The same work, reporting only some of its measures. */
const only = (measures: string[], work: ReturnType<typeof fanOut>) => async (trial: Trial) =>
  Object.fromEntries(Object.entries(await work(trial)).filter(([measure]) => measures.includes(measure)));

const edits = only([CPU, "writes a second"], fanOut(500, 32, "body"));
const lessCpu = { measure: CPU, of: "feathers", to: "replenish" };

export const fanOuts = {
  edits: {
    title: "500 clients watch a thread; edits, 32 in flight",
    cases: onEach(["replenish", "feathers", "typeorm", "bare"], edits),
    ratio: { ...lessCpu, atLeast: 10 },
  },
  latency: {
    title: "the same, one edit at a time",
    cases: onEach(["replenish", "feathers", "typeorm", "bare"], only([P50], fanOut(500, 1, "body"))),
    ratio: { measure: P50, of: "replenish", to: "bare", atMost: 1.2 },
  },
  inserts: {
    title: "500 viewers watch a private thread's latest 20 posts; inserts, 32 in flight",
    cases: onEach(
      ["replenish", "feathers", "typeorm", "bare"],
      only([CPU, "writes a second"], fanOut(500, 32, "insert")),
    ),
    ratio: { ...lessCpu, atLeast: 2 },
  },
  bytes: {
    title: "one integer field changes, one edit at a time",
    cases: onEach(["replenish", "feathers"], only([BYTES], fanOut(10, 1, "score"))),
    ratio: { measure: BYTES, of: "replenish", to: "feathers", atMost: 0.25 },
  },
  crowd: {
    title: "10,000 clients watch a thread; one edit at a time",
    cases: {
      replenish: on("replenish", async (trial) => ({
        [P50]: (await fanOut(10_000, 1, "body")(trial))[P50],
        "resident memory, MB": (await trial.ask("memory")).rss / 1e6,
      })),
    },
    slow: true,
  },
  "edits-postgres": {
    title: "PostgreSQL: 500 clients watch a thread; edits, 32 in flight",
    cases: onEach(["replenish", "feathers", "typeorm"], edits, (from) => from.postgres()),
    ratio: lessCpu,
    slow: true,
  },
} satisfies Record<string, Workload>;
