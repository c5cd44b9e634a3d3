// Restarting a server, and adding one.
import { deepStrictEqual } from "node:assert";
import { setTimeout as sleep } from "node:timers/promises";
import { postgres } from "../data/databases.ts";
import { issueOf, trackerData, USERS } from "../data/tracker.ts";
import { startBystander } from "../load/bystander.ts";
import { Refusal } from "../load/clients.ts";
import { range } from "../load/numbers.ts";
import { TrackerLoad, watchOnReplenish } from "../load/tracker-load.ts";
import { queries, Stored } from "../load/tracker-queries.ts";
import { inGroups, type Trial } from "../load/trial.ts";
import { Viewer } from "../load/viewer.ts";
import { on, onBoth, type Case, type Workload } from "./workload.ts";

const CLIENTS = 5000;
/** The real client's first attempts to reconnect fall within this time. */
const SPREAD_MS = 500;
const BUSY = "PostgreSQL's CPU under the writes, ms a second";
const IDLE = "PostgreSQL's CPU with no writes, ms a second";

/** Tries again when it is told to, as the real client does. Gives its watch's new id. */
async function comeBack(trial: Trial, viewer: Viewer, user: number) {
  const socket = await trial.openSocket(user);
  for (;;) {
    try {
      return (await viewer.resume(socket))[0]!;
    } catch (error) {
      if (!(error instanceof Refusal && ["unavailable", "rate_limited"].includes(error.response.reason))) throw error;
      await sleep(SPREAD_MS * (0.5 + Math.random()));
    }
  }
}

async function restart(trial: Trial) {
  const clients = await inGroups(CLIENTS, async (i) => {
    const user = 1 + (i % USERS);
    // None of them is the bystander's.
    const issue = issueOf(user, 20 + (i % 977));
    const viewer = await Viewer.join(await trial.openSocket(user));
    await viewer.watch(queries.comments(issue));
    return { user, issue, viewer };
  });
  for (const { viewer } of clients) viewer.socket.close();
  await trial.stopServers();

  const sql = await trial.openSql();
  const behind = (i: number) => i % 50 === 0;
  const missed = clients.filter((_, i) => behind(i)).map(({ issue }) => `(${issue}, 1, 'Meanwhile', 0)`);
  await sql.write(`INSERT INTO comments (issue_id, author_id, body, created_at) VALUES ${missed.join()}`);
  await trial.startServer();
  const stopBystander = await startBystander(trial);

  const began = { time: performance.now(), cpuUs: await trial.cpuUs(), postgresUs: trial.postgresCpuUs() };
  const watches = await Promise.all(
    clients.map(({ viewer, user }, i) => sleep((i * SPREAD_MS) / CLIENTS).then(() => comeBack(trial, viewer, user))),
  );
  const figures = {
    "until all have resumed, s": (performance.now() - began.time) / 1000,
    "CPU per client, µs": ((await trial.cpuUs()) - began.cpuUs) / CLIENTS,
    ...(began.postgresUs > 0 && {
      "PostgreSQL's part of that, µs": (trial.postgresCpuUs() - began.postgresUs) / CLIENTS,
    }),
    ...(await stopBystander()),
  };
  const stored = new Stored(sql);
  for (const [i, { viewer, issue }] of clients.entries()) {
    const rows = viewer.page(watches[i]!);
    if (behind(i) || i % 50 === 1) deepStrictEqual(rows, await stored.comments(issue), "a resumed list is wrong");
  }
  return figures;
}

/** The viewers and the writes are the same for any number of servers. */
const servers = (count: number): Case => ({
  system: "replenish",
  source: postgres(trackerData),
  async work(trial) {
    const { warmMs, measureMs } = trial.settings;
    const ports = await Promise.all(range(count).map(() => trial.startServer()));
    const sql = await trial.openSql();
    const load = new TrackerLoad(await watchOnReplenish(trial, 100, ports), sql);
    async function postgresMsPerSecond(during: () => Promise<unknown>) {
      const before = { us: trial.postgresCpuUs(), time: performance.now() };
      await during();
      return (trial.postgresCpuUs() - before.us) / (performance.now() - before.time);
    }
    await load.write(Math.ceil(warmMs / 20), 50);
    const busy = await postgresMsPerSecond(() => load.write(Math.ceil((1.5 * measureMs) / 50), 20));
    const [connections] = await sql.select<{ n: string }>(
      "SELECT count(*) AS n FROM pg_stat_activity WHERE datname = current_database() AND usename = user AND pid <> pg_backend_pid()",
    );
    // A server may go on polling fast for a moment after the last write.
    await sleep(warmMs / 2);
    const idle = await postgresMsPerSecond(() => sleep(measureMs));
    await load.verify();
    return { [BUSY]: busy, [IDLE]: idle, connections: Number(connections!.n) };
  },
});

export const deployment: Record<string, Workload> = {
  ...onBoth("restart", (database) => ({
    title: "a server restarts, and 5,000 clients resume a watch each, beside a bystander who is already back",
    cases: { replenish: on("replenish", restart, database(trackerData)) },
    once: true,
    slow: true,
  })),
  servers: {
    title: "PostgreSQL: the tracker's 100 viewers over several servers, 20 writes a second",
    cases: { "1 server": servers(1), "2 servers": servers(2), "4 servers": servers(4) },
    targets: [BUSY, IDLE].map((measure) => ({ measure, of: "4 servers", to: "1 server" })),
    once: true,
    slow: true,
  },
};
