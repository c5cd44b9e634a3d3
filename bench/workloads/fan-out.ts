import { postgres } from "../data/databases.ts";
import { BUSY_POSTS, POSTS, postsData } from "../data/posts.ts";
import { Audience } from "../load/audience.ts";
import { median } from "../load/numbers.ts";
import type { Trial } from "../load/trial.ts";
import { lower, on, onEach, type Workload } from "./workload.ts";

const CPU = "CPU per delivery, µs";
const P50 = "p50 until the last client has it, ms";
const BYTES = "bytes per delivery";

async function gather(trial: Trial, watchers: number, limit = BUSY_POSTS) {
  const clients = await trial.connect(watchers, (client) => client.watch(1, limit));
  return { clients, audience: new Audience(clients, 1, POSTS), verify: () => trial.verify(clients, 1, limit) };
}

const busy = (write: "edit" | "insert") => async (trial: Trial) => {
  const { audience, verify } = await gather(trial, 500, write === "insert" ? 20 : BUSY_POSTS);
  const writers = await trial.connect(32);
  const { cpuUs, perSecond } = await trial.drive(
    writers.length,
    (lane) => (write === "insert" ? audience.insert(writers[lane]!) : audience.edit(writers[lane]!, 1 + lane, "body")),
    () => (audience.deliveries = 0),
  );
  await verify();
  return { [CPU]: cpuUs / audience.deliveries, "writes a second": perSecond };
};

const latency = (watchers: number) => async (trial: Trial) => {
  const { clients, audience, verify } = await gather(trial, watchers);
  const [writer] = await trial.connect(1);
  const times: number[] = [];
  const unread: (() => void)[] = [];
  let began = 0;
  // Real clients do not wait for each other to parse, so these parse only once the last has its message.
  function defer(read: () => void) {
    if (unread.push(read) < watchers) return;
    times.push(performance.now() - began);
    for (const each of unread.splice(0)) each();
  }
  for (const { socket } of clients) socket.defer = defer;
  const edit = () => ((began = performance.now()), audience.edit(writer!, 1, "body"));
  await trial.drive(1, edit, () => (times.length = 0));
  await verify();
  return { [P50]: median(times) };
};

async function bytes(trial: Trial) {
  const { clients, audience, verify } = await gather(trial, 1);
  const [writer] = await trial.connect(1);
  const { socket } = clients[0]!;
  const { count } = await trial.drive(
    1,
    () => audience.edit(writer!, 1, "score"),
    () => (socket.bytes = 0),
  );
  await verify();
  return { [BYTES]: socket.bytes / count };
}

const ALL = ["replenish", "feathers", "typeorm", "bare"] as const;
const lessCpu = { measure: CPU, of: "feathers", to: "replenish" };

export const fanOuts = {
  edits: {
    title: "500 clients watch a thread; edits, 32 in flight",
    cases: onEach(ALL, busy("edit")),
    targets: [{ ...lessCpu, atLeast: 10 }],
    guards: lower(CPU),
  },
  latency: {
    title: "the same, one edit at a time",
    cases: onEach(ALL, latency(500)),
    targets: [{ measure: P50, of: "replenish", to: "bare", atMost: 1.2 }],
    guards: lower(P50),
  },
  inserts: {
    title: "500 viewers watch a private thread's latest 20 posts; inserts, 32 in flight",
    cases: onEach(ALL, busy("insert")),
    targets: [{ ...lessCpu, atLeast: 2 }],
    guards: lower(CPU),
  },
  bytes: {
    title: "one integer field changes, one edit at a time",
    cases: onEach(["replenish", "feathers"], bytes),
    targets: [{ measure: BYTES, of: "replenish", to: "feathers", atMost: 0.25 }],
    guards: lower(BYTES),
    once: true,
  },
  crowd: {
    title: "10,000 clients watch a thread; one edit at a time",
    cases: {
      replenish: on("replenish", async (trial) => ({
        ...(await latency(10_000)(trial)),
        "resident memory, MB": (await trial.memory()).rss / 1e6,
      })),
    },
    slow: true,
    guards: lower(P50),
    once: true,
  },
  "edits-postgres": {
    title: "PostgreSQL: 500 clients watch a thread; edits, 32 in flight",
    cases: onEach(["replenish", "feathers", "typeorm"], busy("edit"), postgres(postsData())),
    targets: [lessCpu],
    slow: true,
    guards: lower(CPU),
  },
} satisfies Record<string, Workload>;
