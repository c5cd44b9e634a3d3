import { deepStrictEqual } from "node:assert";
import { fork, type ChildProcess } from "node:child_process";
import { once } from "node:events";
import { select, type Post } from "../data.ts";
import { CLIENTS, type Client, type System } from "./clients.ts";
import { Socket } from "./socket.ts";

export interface Settings {
  warmMs: number;
  measureMs: number;
  /** A folder for the servers' CPU profiles. */
  profile?: string;
}

export const range = (count: number, first = 0) => Array.from({ length: count }, (_, i) => first + i);

export const median = (values: readonly number[]) => {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1]! + sorted[sorted.length >> 1]!) / 2;
};

/** One system's server in its own process, and the clients that load it from this one. */
export class Trial {
  port = 0;
  readonly #server: ChildProcess;
  readonly #exited: Promise<unknown>;
  readonly #sockets: Socket[] = [];

  constructor(
    readonly system: System,
    readonly database: string,
    readonly settings: Settings,
  ) {
    const profiling = settings.profile
      ? ["--cpu-prof", `--cpu-prof-dir=${settings.profile}`, `--cpu-prof-name=${system}.cpuprofile`]
      : [];
    this.#server = fork(new URL("../systems/process.js", import.meta.url), [system, database], {
      execArgv: ["--expose-gc", ...profiling],
      stdio: ["ignore", 2, 2, "ipc"],
    });
    this.#exited = once(this.#server, "exit");
  }

  /** Runs `work` once the server listens, and stops everything afterwards. */
  async run<T>(work: (trial: Trial) => Promise<T>) {
    const died = this.#exited.then(() => Promise.reject(new Error(`the ${this.system} server ended`)));
    const late = once(AbortSignal.timeout(90_000), "abort").then(() =>
      Promise.reject(new Error(`the ${this.system} trial hung`)),
    );
    const working = once(this.#server, "message").then(([port]) => ((this.port = port as number), work(this)));
    try {
      return await Promise.race([working, died, late]);
    } finally {
      for (const socket of this.#sockets) socket.close();
      if (this.#server.connected) this.#server.disconnect();
      await this.#exited;
    }
  }

  async ask(question: "cpu" | "memory") {
    this.#server.send(question);
    return (await once(this.#server, "message"))[0] as { cpuUs: number; live: number; rss: number };
  }

  /** Each is another signed-in user, unless `as` names one for all. */
  async connect(count: number, prepare?: (client: Client, i: number) => Promise<unknown>, as?: number) {
    const clients: Client[] = [];
    const one = async (i: number) => {
      const user = as ?? 1 + (this.#sockets.length % 10_000);
      const socket = new Socket(this.port, String(user));
      this.#sockets.push(socket);
      await socket.connected;
      const client = (clients[i] = new CLIENTS[this.system](socket, user));
      await client.start();
      await prepare?.(client, i);
    };
    for (let done = 0; done < count; done += 50) await Promise.all(range(Math.min(50, count - done), done).map(one));
    return clients;
  }

  /** Keeps `lanes` operations in flight: to warm up, and then measured. `reset` is called in between. */
  async drive(lanes: number, operation: (lane: number) => Promise<unknown>, reset?: () => void) {
    async function spell(ms: number) {
      let count = 0;
      const began = performance.now();
      const lane = async (i: number) => {
        for (; performance.now() < began + ms; count++) await operation(i);
      };
      await Promise.all(range(lanes).map(lane));
      return { count, perSecond: (1000 * count) / (performance.now() - began) };
    }
    await spell(this.settings.warmMs);
    reset?.();
    const before = await this.ask("cpu");
    const measured = await spell(this.settings.measureMs);
    return { ...measured, cpuUs: (await this.ask("cpu")).cpuUs - before.cpuUs };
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
