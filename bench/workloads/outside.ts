// Writers that are not the server.
import { setTimeout as sleep } from "node:timers/promises";
import Sqlite from "better-sqlite3";
import { POSTS, TEXT } from "../data.ts";
import { median, range, Trial } from "../load/trial.ts";
import { on, type Case, type Workload } from "./workload.ts";

const BULK = "a row of 20,000 updates in one commit, µs";

function open(database: string) {
  const db = new Sqlite(database);
  db.pragma("synchronous = FULL");
  return { db, update: db.prepare("UPDATE posts SET score = score + 1 WHERE id = ?") };
}

async function delay(trial: Trial) {
  const [client] = await trial.connect(1, (each) => each.watch(1, 100));
  const { db, update } = open(trial.database);
  const delays: number[] = [];
  await trial.drive(1, async () => {
    // So that commits fall anywhere between two of the server's polls.
    await sleep(Math.random() * 20);
    update.run(1);
    const committed = performance.now();
    await new Promise((resolve) => (client!.onDelivery = resolve));
    delays.push(performance.now() - committed);
  });
  db.close();
  await trial.verify([client!], 1, 100);
  return { "p50, ms": median(delays) };
}

const plainWrites =
  (triggers: boolean): Case =>
  async (databases, settings) => {
    const database = databases.sqlite();
    if (triggers) await new Trial("replenish", database, settings).run(async () => {});
    const { db, update } = open(database);
    const insert = db.prepare("INSERT INTO posts (body, thread_id, user_id) VALUES (?, 2, 1)");
    function each(count: number, write: (i: number) => unknown, together: boolean) {
      const all = () => range(count).forEach(write);
      const began = performance.now();
      (together ? db.transaction(all) : all)();
      return (1000 * (performance.now() - began)) / count;
    }
    const updateOne = (i: number) => update.run(1 + ((i * 7919) % POSTS));
    const figures = {
      "an update in its own commit, µs": each(2000, updateOne, false),
      [BULK]: each(20_000, (i) => update.run(1 + i), true),
      "a row of 20,000 inserts in one commit, µs": each(20_000, () => insert.run(TEXT), true),
    };
    db.close();
    return figures;
  };

export const outside = {
  outside: { title: "from another process's commit to a client", cases: { replenish: on("replenish", delay) } },
  triggers: {
    title: "plain SQL writes",
    cases: { "with triggers": plainWrites(true), without: plainWrites(false) },
    ratio: { measure: BULK, of: "with triggers", to: "without" },
  },
} satisfies Record<string, Workload>;
