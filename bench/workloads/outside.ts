// Writers that are not the server, and what they and the database pay for it (P8).
import { setTimeout as sleep } from "node:timers/promises";
import Sqlite from "better-sqlite3";
import pg from "pg";
import { postgres, sqlite, type Source } from "../data/databases.ts";
import { BUSY_POSTS, POSTS, postsData, TEXT } from "../data/posts.ts";
import { isPostgres } from "../data/sql.ts";
import { median, range } from "../load/numbers.ts";
import { eventually } from "../load/time.ts";
import type { Trial } from "../load/trial.ts";
import { lower, on, onBoth, type Case, type Figures, type Workload } from "./workload.ts";

const P50 = "p50, ms";
const SINGLE = "an update in its own commit, µs";
const MANY = "a row of 20,000 updates in one commit, µs";
const BULK_UPDATE = "a row of one UPDATE of 20,000, µs";
const BULK_INSERT = "a row of one INSERT of 20,000, µs";
const BULK_DELETE = "a row of one DELETE of 20,000, µs";
const COMMITS = "commits a second";
const IDLE = "PostgreSQL's CPU, ms a second";

const watchBusyThread = (trial: Trial) => trial.connect(1, (client) => client.watch(1, BUSY_POSTS));
const scattered = (i: number) => 1 + ((i * 7919) % POSTS);

async function delay(trial: Trial) {
  const [client] = await watchBusyThread(trial);
  const sql = await trial.openSql();
  const delays: number[] = [];
  await trial.drive(1, async () => {
    // So that commits fall anywhere between two of the server's polls.
    await sleep(Math.random() * 20);
    const arrived = new Promise<number>((resolve) => (client!.onDelivery = () => resolve(performance.now())));
    await sql.write("UPDATE posts SET score = score + 1 WHERE id = 1");
    const committed = performance.now();
    delays.push(Math.max(0, (await arrived) - committed));
  });
  await trial.verify([client!], 1, BUSY_POSTS);
  return { [P50]: median(delays) };
}

async function usPerRow(rows: number, write: () => unknown) {
  const began = performance.now();
  await write();
  return (1000 * (performance.now() - began)) / rows;
}

async function sqliteStatements(trial: Trial) {
  const db = new Sqlite(trial.database);
  trial.onEnd(() => db.close());
  db.pragma("synchronous = FULL");
  const update = db.prepare("UPDATE posts SET score = score + 1 WHERE id = ?");
  const insert = db.prepare("INSERT INTO posts (body, thread_id, user_id) VALUES (?, 2, 1)");
  const together = (write: (i: number) => unknown) => db.transaction(() => range(20_000).forEach(write));
  return {
    [SINGLE]: await usPerRow(2000, () => range(2000).forEach((i) => update.run(scattered(i)))),
    [MANY]: await usPerRow(
      20_000,
      together((i) => update.run(1 + i)),
    ),
    "a row of 20,000 inserts in one commit, µs": await usPerRow(
      20_000,
      together(() => insert.run(TEXT)),
    ),
  };
}

/** A connection that updates one post at a time, with a prepared statement. */
async function postgresUpdater(trial: Trial) {
  const client = new pg.Client(trial.database);
  await client.connect();
  trial.onEnd(() => client.end());
  return (id: number) =>
    client.query({ name: "update", text: "UPDATE posts SET score = score + 1 WHERE id = $1", values: [id] });
}

async function postgresStatements(trial: Trial) {
  const update = await postgresUpdater(trial);
  const updateEach = async (numbers: number[]) => {
    for (const i of numbers) await update(scattered(i));
  };
  await updateEach(range(500));
  return { [SINGLE]: await usPerRow(2000, () => updateEach(range(2000, 500))) };
}

async function plainWrites(trial: Trial) {
  const small = await (isPostgres(trial.database) ? postgresStatements : sqliteStatements)(trial);
  const sql = await trial.openSql();
  const bulk = (statement: string) =>
    usPerRow(20_000, () => sql.write(`${statement} WHERE id > 40000 AND id <= 60000`));
  return {
    ...small,
    [BULK_UPDATE]: await bulk("UPDATE posts SET score = score + 1"),
    [BULK_INSERT]: await bulk(
      "INSERT INTO posts (body, thread_id, user_id) SELECT body, thread_id, user_id FROM posts",
    ),
    [BULK_DELETE]: await bulk("DELETE FROM posts"),
  };
}

async function withTriggers(trial: Trial) {
  await trial.stopServers();
  return plainWrites(trial);
}

async function sixteenWriters(trial: Trial) {
  const updaters = await Promise.all(range(16).map(() => postgresUpdater(trial)));
  let written = 0;
  const { perSecond } = await trial.drive(updaters.length, (lane) => updaters[lane]!(scattered(written++)));
  return { [COMMITS]: perSecond };
}

async function idleCost(trial: Trial) {
  await sleep(trial.settings.warmMs);
  const before = { postgres: trial.postgresCpuUs(), all: await trial.cpuUs(), time: performance.now() };
  await sleep(2 * trial.settings.measureMs);
  const ms = performance.now() - before.time;
  return {
    [IDLE]: (trial.postgresCpuUs() - before.postgres) / ms,
    "with the server's own, ms a second": ((await trial.cpuUs()) - before.all) / ms,
  };
}

/** The same work beside a server with a client, and on a database that has never had one. */
const withAndWithout = (work: (trial: Trial) => Promise<Figures>, source: Source): Record<string, Case> => ({
  replenish: on(
    "replenish",
    async (trial) => {
      const clients = await watchBusyThread(trial);
      const figures = await work(trial);
      await eventually(() => trial.verify(clients, 1, BUSY_POSTS));
      return figures;
    },
    source,
  ),
  without: { system: "database", source, work },
});

/** Each flush waits 2 ms first, as on a disk across a network. Commits that come meanwhile share it. */
const SLOW_FLUSH = { commit_delay: 2000, commit_siblings: 0 };

export const outside: Record<string, Workload> = {
  ...onBoth("outside", (database) => ({
    title: "from another process's commit to a client",
    cases: { replenish: on("replenish", delay, database(postsData())) },
    targets: [{ measure: P50, of: "replenish", atMost: 15 }],
    // On PostgreSQL the release hears sooner, by a NOTIFY that every writer pays for: see `writers-postgres`.
    guards: database === sqlite ? lower(P50) : undefined,
  })),
  ...onBoth("triggers", (database) => ({
    title: "plain SQL writes, with no server running",
    cases: {
      "with triggers": on("replenish", withTriggers, database(postsData())),
      without: { system: "database", source: database(postsData()), work: plainWrites },
    },
    targets: [SINGLE, BULK_UPDATE, BULK_INSERT, BULK_DELETE].map((measure) => ({
      measure,
      of: "with triggers",
      to: "without",
    })),
    guards: database === sqlite ? lower(MANY) : undefined,
  })),
  "writers-postgres": {
    title: "PostgreSQL: 16 other writers, with a flush of 2 ms",
    cases: withAndWithout(sixteenWriters, postgres(postsData(), { settings: SLOW_FLUSH })),
    targets: [{ measure: COMMITS, of: "replenish", to: "without", atLeast: 0.7 }],
    slow: true,
  },
  "quiet-postgres": {
    title: "PostgreSQL: a server with one client, and no writes",
    cases: withAndWithout(idleCost, postgres(postsData())),
    once: true,
    slow: true,
  },
};
