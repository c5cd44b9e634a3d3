import { deepStrictEqual } from "node:assert";
import type { ForkOptions } from "node:child_process";
import type { Copy } from "../data/databases.ts";
import type { Post } from "../data/posts.ts";
import { openSql, select } from "../data/sql.ts";
import { Child } from "./child.ts";
import { CLIENTS, type Client } from "./clients.ts";
import { treeCpuUs } from "./cpu.ts";
import { range, sum } from "./numbers.ts";
import { Socket } from "./socket.ts";

/** `released` is an earlier Replenish, `pool` a plain pool of connections, and `database` the database with no server. */
export const SYSTEMS = ["replenish", "released", "feathers", "typeorm", "bare", "pool", "zero", "database"] as const;
export type System = (typeof SYSTEMS)[number];

export interface Settings {
  warmMs: number;
  measureMs: number;
  /** Where the server's CPU profile goes. */
  profile?: { folder: string; name: string };
  /** The URL of the `dist/` folder of the released Replenish. */
  released?: string;
}

interface Usage {
  cpuUs: number;
  live: number;
  rss: number;
}

/** Runs `one` for each number below `count`, fifty at a time. */
export async function inGroups<T>(count: number, one: (i: number) => Promise<T>) {
  const results: T[] = [];
  for (let done = 0; done < count; done += 50)
    results.push(...(await Promise.all(range(Math.min(50, count - done), done).map(one))));
  return results;
}

/** One system's servers, each in its own process, and the clients that load them from this one. */
export class Trial {
  /** Of the latest server. */
  port = 0;
  readonly database: string;
  /** Ends the trial with this error. */
  fail = (_error: Error): void => {};
  readonly #copy: Copy;
  readonly #servers: Child<number>[] = [];
  readonly #cleanUps: (() => unknown)[] = [];
  #clients = 0;
  #ended = false;

  constructor(
    readonly system: System,
    copy: Copy,
    readonly settings: Settings,
  ) {
    this.#copy = copy;
    this.database = copy.database;
  }

  /** Runs `work`, and stops everything that it started. */
  async run<T>(work: (trial: Trial) => Promise<T>) {
    const failed = new Promise<never>((_, reject) => (this.fail = reject));
    const seconds = this.system === "zero" ? 240 : 90;
    const timer = setTimeout(() => this.fail(new Error(`it did not finish in ${seconds} s`)), 1000 * seconds);
    try {
      return await Promise.race([work(this), failed]);
    } finally {
      clearTimeout(timer);
      this.#ended = true;
      for (const cleanUp of this.#cleanUps.toReversed()) await cleanUp();
    }
  }

  /** The last one given runs first. */
  onEnd(cleanUp: () => unknown) {
    if (!this.#ended) return void this.#cleanUps.push(cleanUp);
    // What is left of a failed trial must not load the next one.
    void cleanUp();
    throw new Error("the trial has ended");
  }

  startChild<Ready>(module: URL, args: string[], options?: ForkOptions) {
    const name = module.pathname.split("/").at(-1);
    const child = new Child<Ready>(module, args, () => this.fail(new Error(`${name} ended`)), options);
    this.onEnd(() => child.stop());
    return child;
  }

  /** Gives its port. */
  async startServer(database = this.database) {
    const { profile, released } = this.settings;
    const profiling = profile
      ? ["--cpu-prof", `--cpu-prof-dir=${profile.folder}`, `--cpu-prof-name=${profile.name}.cpuprofile`]
      : [];
    const args =
      this.system === "released"
        ? [`${this.#copy.app}/replenish`, database, released!]
        : [`${this.#copy.app}/${this.system}`, database];
    const server = this.startChild<number>(new URL("../systems/server.js", import.meta.url), args, {
      execArgv: ["--expose-gc", ...profiling],
    });
    this.#servers.push(server);
    return (this.port = await server.ready);
  }

  async stopServers() {
    for (const server of this.#servers.splice(0)) await server.stop();
  }

  async openSql(database = this.database) {
    const sql = await openSql(database);
    this.onEnd(() => sql.close());
    return sql;
  }

  async openSocket(user: number, port = this.port) {
    const socket = new Socket(port, String(user), (error) => this.fail(error));
    this.onEnd(() => socket.close());
    await socket.connected;
    return socket;
  }

  memory() {
    return this.#servers[0]!.ask<Usage>("memory");
  }

  postgresCpuUs() {
    const { postgresPid } = this.#copy;
    return postgresPid === undefined ? 0 : treeCpuUs(postgresPid);
  }

  /** So far, of the servers and of PostgreSQL. */
  async cpuUs() {
    const usages = await Promise.all(this.#servers.map((server) => server.ask<Usage>("cpu")));
    return sum(usages.map(({ cpuUs }) => cpuUs)) + this.postgresCpuUs();
  }

  /** Clients of the posts. Each is another signed-in user, unless `as` names one for all. */
  connect(count: number, prepare?: (client: Client, i: number) => Promise<unknown>, as?: number) {
    return inGroups(count, async (i): Promise<Client> => {
      const user = as ?? 1 + (this.#clients++ % 10_000);
      const client = new CLIENTS[this.system as keyof typeof CLIENTS](await this.openSocket(user), user);
      await client.start();
      await prepare?.(client, i);
      return client;
    });
  }

  /** Keeps `lanes` operations in flight: to warm up, and then measured. `reset` is called in between. */
  async drive(lanes: number, operation: (lane: number) => Promise<unknown>, reset?: () => void) {
    async function repeatFor(ms: number) {
      let count = 0;
      const began = performance.now();
      const lane = async (i: number) => {
        for (; performance.now() < began + ms; count++) await operation(i);
      };
      await Promise.all(range(lanes).map(lane));
      return { count, perSecond: (1000 * count) / (performance.now() - began) };
    }
    await repeatFor(this.settings.warmMs);
    reset?.();
    const before = await this.cpuUs();
    const measured = await repeatFor(this.settings.measureMs);
    return { ...measured, cpuUs: (await this.cpuUs()) - before };
  }

  /** Fails unless each of these clients has the thread's latest posts as the database has them. */
  async verify(clients: readonly Client[], thread: number, limit: number) {
    // The bare server has no database. There a write has still counted only once every client had it.
    if (this.system === "bare") return;
    const stored = await select<Post>(
      this.database,
      `SELECT id, body, score FROM posts WHERE thread_id = ${thread} ORDER BY id DESC LIMIT ${limit}`,
    );
    for (const { rows } of clients) {
      const latest = [...rows.values()].sort((a, b) => b.id - a.id).slice(0, limit);
      deepStrictEqual(
        latest.map(({ id, body, score = 0 }) => ({ id, body, score })),
        stored,
        `a ${this.system} client's rows differ from the database's`,
      );
    }
  }
}
