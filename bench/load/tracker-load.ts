import { deepStrictEqual, ok } from "node:assert";
import type { Sql } from "../data/sql.ts";
import { FIRST_WRITE_TIME } from "../data/tracker.ts";
import { range, sum } from "./numbers.ts";
import { atRate, eventually, now } from "./time.ts";
import { openedBy, queries, Stored } from "./tracker-queries.ts";
import { trackerWrites, type Write } from "./tracker-writes.ts";
import { inGroups, type Trial } from "./trial.ts";
import { Viewer, type Row } from "./viewer.ts";

/** A viewer has got the row with this stamp. */
export type Arrival = [user: number, stamp: number, time: number];

/** One system with the tracker's viewers connected, who are the users from 1 up. */
export interface TrackerSystem {
  viewers: number;
  /** Those since the last call. */
  arrivals(): Promise<Arrival[]>;
  screen(user: number): Promise<{ board: Row[]; feed: Row[]; issue: Row[] }>;
  /** So far, of the messages to all viewers. */
  bytes(): Promise<number>;
  /** So far, of all of the system's processes and PostgreSQL's. */
  cpuUs(): Promise<number>;
}

/** The viewers go to these servers in turn. */
export async function watchOnReplenish(trial: Trial, viewers: number, ports = [trial.port]): Promise<TrackerSystem> {
  const arrivals: Arrival[] = [];
  const clients = await inGroups(viewers, async (i) => {
    const { user, project, issue } = openedBy(i + 1);
    const viewer = await Viewer.join(await trial.openSocket(user, ports[i % ports.length]));
    viewer.onRow = (row) => {
      const stamp = Number(row.updated_at ?? row.created_at);
      if (stamp >= FIRST_WRITE_TIME) arrivals.push([user, stamp, now()]);
    };
    return {
      viewer,
      board: await viewer.watch(queries.board(project)),
      feed: await viewer.watch(queries.feed()),
      issue: await viewer.watch(queries.issue(issue)),
    };
  });
  return {
    viewers,
    arrivals: async () => arrivals.splice(0),
    async screen(user) {
      const { viewer, board, feed, issue } = clients[user - 1]!;
      return { board: viewer.page(board), feed: viewer.page(feed), issue: viewer.page(issue) };
    },
    bytes: async () => sum(clients.map(({ viewer }) => viewer.socket.bytes)),
    cpuUs: () => trial.cpuUs(),
  };
}

/** Writes to the tracker with plain SQL, and follows each write to the viewers that it concerns. */
export class TrackerLoad {
  readonly #system: TrackerSystem;
  readonly #sql: Sql;
  readonly #nextWrite: () => Write;
  /** By stamp. */
  readonly #sent = new Map<number, { time: number; audience: number[]; waiting: Set<number> }>();

  constructor(system: TrackerSystem, sql: Sql) {
    this.#system = system;
    this.#sql = sql;
    this.#nextWrite = trackerWrites(range(system.viewers, 1));
  }

  /** Ends when every viewer has all of them. Gives the delay of each delivery, from just before its write was sent. */
  async write(count: number, perSecond: number) {
    let due = 0;
    await atRate(
      perSecond,
      (done) => done < count,
      () => {
        const { statements, stamp, audience } = this.#nextWrite();
        due += audience.length;
        this.#sent.set(stamp, { time: now(), audience, waiting: new Set(audience) });
        return this.#sql.write(statements);
      },
    );
    const delays: number[] = [];
    let strays = 0;
    await eventually(async () => {
      for (const [user, stamp, time] of await this.#system.arrivals()) {
        const sent = this.#sent.get(stamp)!;
        if (sent.waiting.delete(user)) delays.push(time - sent.time);
        else if (!sent.audience.includes(user)) strays++;
      }
      ok(delays.length === due, `${due - delays.length} of ${due} deliveries never came`);
    });
    ok(strays === 0, `${strays} rows went to viewers whom they do not concern`);
    return delays;
  }

  /** Fails unless the three results of each viewer, or of a hundred of them, are the database's. */
  async verify() {
    const stored = new Stored(this.#sql);
    const { viewers } = this.#system;
    for (let user = 1; user <= viewers; user += Math.ceil(viewers / 100)) {
      const { project, issue } = openedBy(user);
      deepStrictEqual(
        await this.#system.screen(user),
        { board: await stored.board(project), feed: await stored.feed(user), issue: await stored.issue(issue) },
        `user ${user}'s results differ from the database's`,
      );
    }
  }
}
