// PostgreSQL across a network, beside a plain pool of ten connections.
import { deepStrictEqual, ok } from "node:assert";
import { postgres } from "../data/databases.ts";
import { issueOf, trackerData } from "../data/tracker.ts";
import { median, range } from "../load/numbers.ts";
import { queries, Stored } from "../load/tracker-queries.ts";
import { inGroups, type Trial } from "../load/trial.ts";
import { Viewer, type Row } from "../load/viewer.ts";
import type { Case, Figures, Workload } from "./workload.ts";

const WRITES = "durable writes a second";
const READS = "requests a second";
const CLIENTS = 32;

interface Client {
  addPoint(issue: number): Promise<unknown>;
  comments(issue: number): Promise<Row[]>;
}

async function connect(trial: Trial, user: number): Promise<Client> {
  const socket = await trial.openSocket(user);
  if (trial.system === "pool") {
    return {
      addPoint: (issue) => socket.call("addPoint", issue),
      comments: async (issue) => (await socket.call<[Row[]]>("comments", issue))[0],
    };
  }
  const viewer = await Viewer.join(socket);
  return {
    addPoint: (id) => viewer.mutate("addPoint", { id }),
    async comments(issue) {
      const watch = await viewer.watch(queries.comments(issue));
      const rows = viewer.page(watch);
      // As in an app, nothing waits for the end of a watch.
      viewer.unwatch(watch).catch(trial.fail);
      return rows;
    },
  };
}

async function mutations(trial: Trial, clients: Client[]) {
  const written = clients.map(() => 0);
  // No two clients write to one row.
  const { perSecond } = await trial.drive(CLIENTS, (i) =>
    clients[i]!.addPoint(1 + i + CLIENTS * (written[i]!++ % 1000)),
  );
  const sql = await trial.openSql();
  const stored = await sql.select<{ points: string }>(
    `SELECT sum(points) AS points FROM issues GROUP BY (id - 1) % ${CLIENTS} ORDER BY (id - 1) % ${CLIENTS}`,
  );
  deepStrictEqual(
    stored.map(({ points }) => Number(points)),
    written,
    "a mutation was lost or repeated",
  );
  return { [WRITES]: perSecond };
}

async function watches(trial: Trial, clients: Client[]) {
  const latest: { issue: number; rows: Row[] }[] = [];
  let opened = 0;
  const { perSecond } = await trial.drive(CLIENTS, async (i) => {
    const issue = issueOf(i + 1, opened++);
    latest[i] = { issue, rows: await clients[i]!.comments(issue) };
    ok(latest[i].rows.length === 4, "an issue did not have its four comments");
  });
  const stored = new Stored(await trial.openSql());
  for (const { issue, rows } of latest) deepStrictEqual(rows, await stored.comments(issue));
  return { [READS]: perSecond };
}

/** Gives the URL through it, and the time of a statement that does nothing. */
async function startRelay(trial: Trial) {
  const url = new URL(trial.database);
  url.port = String(await trial.startChild<number>(new URL("../load/relay.js", import.meta.url), [url.port]).ready);
  const sql = await trial.openSql(url.href);
  const times: number[] = [];
  for (const _ of range(50)) {
    const began = performance.now();
    await sql.select("SELECT 1");
    times.push(performance.now() - began);
  }
  ok(Math.min(...times) >= 2, "the relay adds less than 1 ms each way");
  return { url: url.href, roundTripMs: median(times) };
}

function throughRelay(load: (trial: Trial, clients: Client[]) => Promise<Figures>): Record<string, Case> {
  async function work(trial: Trial) {
    const { url, roundTripMs } = await startRelay(trial);
    await trial.startServer(url);
    const clients = await inGroups(CLIENTS, (i) => connect(trial, i + 1));
    return { ...(await load(trial, clients)), "a round trip through the relay, ms": roundTripMs };
  }
  const source = postgres(trackerData);
  return { replenish: { system: "replenish", source, work }, pool: { system: "pool", source, work } };
}

export const distant = {
  "distant-writes": {
    title: "PostgreSQL 1 ms away: 32 clients, each mutation a read and an update",
    cases: throughRelay(mutations),
    targets: [{ measure: WRITES, of: "replenish", to: "pool", atLeast: 0.8 }],
    slow: true,
  },
  "distant-watches": {
    title: "PostgreSQL 1 ms away: 32 clients open distinct watches with an include",
    cases: throughRelay(watches),
    targets: [{ measure: READS, of: "replenish", to: "pool", atLeast: 0.5 }],
    slow: true,
  },
} satisfies Record<string, Workload>;
