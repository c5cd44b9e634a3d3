// The real client's own time.
import { deepStrictEqual, notStrictEqual } from "node:assert";
import { Decoder, Encoder, type Packet } from "socket.io-parser";
import type * as ClientPackage from "../../client/index.ts";
import { sqlite } from "../data/databases.ts";
import { FIRST_WRITE_TIME, ISSUE_WITH, listsData } from "../data/tracker.ts";
import { median, range } from "../load/numbers.ts";
import { eventually } from "../load/time.ts";
import { Stored } from "../load/tracker-queries.ts";
import type { Trial } from "../load/trial.ts";
import { Viewer, type Row } from "../load/viewer.ts";
import { lower, on, type Workload } from "./workload.ts";

const TIME = "from a one-row delta's arrival to its observer, µs";
const OPTIMISTIC_TIME = "from an optimistic change to its observers, µs";
const COPIES = "the first over the second";

/** Sends no write, so that all stay queued while deltas still come. */
class NoWritesEncoder extends Encoder {
  override encode(packet: Packet) {
    return (packet.data as unknown[] | undefined)?.[0] === "mutate" ? [] : super.encode(packet);
  }
}

/** The system's own client, and the time since its latest message arrived. */
async function connectTimed(trial: Trial, encoder = Encoder) {
  const from = trial.system === "released" ? trial.settings.released : "../../";
  const { connect } = (await import(`${from}client/index.js`)) as typeof ClientPackage;
  let arrived = 0;
  class TimedDecoder extends Decoder {
    override add(data: unknown) {
      arrived = performance.now();
      super.add(data);
    }
  }
  const store = connect(`http://127.0.0.1:${trial.port}`, {
    token: "1",
    socket: { parser: { Encoder: encoder, Decoder: TimedDecoder }, ackTimeout: 600_000 },
  });
  trial.onEnd(() => store.close());
  return { store, sinceArrivalUs: () => 1000 * (performance.now() - arrived) };
}

const editInMap = (rows: number) => async (trial: Trial) => {
  const { store, sinceArrivalUs } = await connectTimed(trial);
  await store.fetch({ posts: range(rows, 1) });
  const times: number[] = [];
  let told = () => {};
  store.map().subscribe(() => {
    times.push(sinceArrivalUs());
    told();
  });
  const [writer] = await trial.connect(1);
  let score = 0;
  const edit = () =>
    Promise.all([
      new Promise<void>((resolve) => (told = resolve)),
      writer!.write({ id: 1 + ((++score * 7919) % rows), score }),
    ]);
  await trial.drive(1, edit, () => (times.length = 0));
  if (store.get("posts", 1 + ((score * 7919) % rows))?.score !== score) throw new Error("the store missed a delta");
  return { [TIME]: median(times) };
};

/**
 * Every queued write changes a row that a sorted page and a live sum must both consider. The 100 timed optimistic
 * changes join the queue too. Of three stores in turn, the first only warms up.
 */
const editWithQueue = (rows: number, queued: number) => async (trial: Trial) => {
  const [deltaTimes, optimisticTimes]: [number[], number[]] = [[], []];
  const [writer] = await trial.connect(1);
  const where = { id: { lte: rows } };
  let score = 0;

  for (const isWarm of [false, true, true]) {
    const { store, sinceArrivalUs } = await connectTimed(trial, NoWritesEncoder);
    await store.fetch({ posts: range(rows, 1) });
    let top: unknown;
    let told = (_us: number) => {};
    const fail = (error: Error) => trial.fail(error);
    store
      .watch("posts", { where, sort: ["-score"], per_page: 50 })
      .subscribe({ next: (page) => (top = page.rows[0]?.score), error: fail });
    store
      .totals("posts", { where, aggregate: { total: { sum: "score" } } })
      .subscribe({ next: () => queueMicrotask(() => told(sinceArrivalUs())), error: fail });
    await new Promise((resolve) => (told = resolve));
    await eventually(() => notStrictEqual(top, undefined));

    // Queued writes take the even rows, and the other writer the odd ones.
    const anyEvenId = () => 2 + 2 * ((++score * 7919) % (rows / 2));
    const queueOne = () => void store.update("posts", anyEvenId(), { score });
    for (let i = 0; i < queued; i++) queueOne();
    for (let i = 0; i < 100; i++) {
      const written = writer!.write({ id: anyEvenId() - 1, score });
      const [deltaUs] = await Promise.all([new Promise<number>((resolve) => (told = resolve)), written]);
      deepStrictEqual(top, score, "the page missed a delta");
      const began = performance.now();
      queueOne();
      const optimisticUs = 1000 * (performance.now() - began);
      deepStrictEqual(top, score, "the page missed an optimistic change");
      await new Promise((resolve) => (told = resolve));
      if (!isWarm) continue;
      deltaTimes.push(deltaUs);
      optimisticTimes.push(optimisticUs);
    }
    await store.close();
  }
  return { [TIME]: median(deltaTimes), [OPTIMISTIC_TIME]: median(optimisticTimes) };
};

/** Each comment is removed again, unmeasured, so that the list keeps its length. */
async function insertInList(trial: Trial) {
  const issue_id = ISSUE_WITH[5000];
  const { store, sinceArrivalUs } = await connectTimed(trial);
  const writer = await Viewer.join(await trial.openSocket(2));
  const [times, copyTimes]: [number[], number[]] = [[], []];
  let shown: unknown[] = [];
  let told = () => {};
  const nextPage = () => new Promise<void>((resolve) => (told = resolve));
  store.watch("comments", { where: { issue_id }, sort: ["id"], include: { author: true } }).subscribe({
    next({ rows }) {
      const time = sinceArrivalUs();
      const began = performance.now();
      shown = [...rows];
      if (rows.length > 5000) {
        copyTimes.push(1000 * (performance.now() - began));
        times.push(time);
      }
      told();
    },
    error: (error: Error) => trial.fail(error),
  });
  await eventually(() => deepStrictEqual(shown.length, 5000));
  const add = () =>
    Promise.all([writer.mutate<Row>("addComment", { issue_id, created_at: FIRST_WRITE_TIME }), nextPage()]);
  await trial.drive(
    1,
    async () => {
      const [{ id }] = await add();
      await Promise.all([writer.mutate("removeComments", [id]), nextPage()]);
    },
    () => (times.length = copyTimes.length = 0),
  );
  await add();
  const stored = await new Stored(await trial.openSql()).comments(issue_id);
  deepStrictEqual(JSON.parse(JSON.stringify(shown)), stored, "the list differs from the database's");
  return {
    [TIME]: median(times),
    "copying the list's array, µs": median(copyTimes),
    [COPIES]: median(times) / median(copyTimes),
  };
}

export const client = {
  client: {
    title: "the real client, with many rows and with few",
    cases: { "50,000 rows": on("replenish", editInMap(50_000)), "500 rows": on("replenish", editInMap(500)) },
    targets: [{ measure: TIME, of: "50,000 rows", to: "500 rows", atMost: 2 }],
    guards: lower(TIME),
  },
  "client-queue": {
    title: "the real client, with a sorted page and a live sum, over queued writes",
    cases: {
      "50,000 rows, 1,000 writes": on("replenish", editWithQueue(50_000, 1000)),
      "500 rows, no writes": on("replenish", editWithQueue(500, 0)),
    },
    once: true,
    slow: true,
  },
  "client-list": {
    title: "the real client: a comment is added to its list of 5,000 with their authors",
    cases: { replenish: on("replenish", insertInList, sqlite(listsData)) },
    once: true,
  },
} satisfies Record<string, Workload>;
