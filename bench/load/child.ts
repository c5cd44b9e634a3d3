import { fork, type ChildProcess, type ForkOptions } from "node:child_process";
import { once } from "node:events";

/** A process of the benchmark's own. It sends a message when it is ready, and then one for each that it gets. */
export class Child<Ready = unknown> {
  readonly ready: Promise<Ready>;
  readonly #process: ChildProcess;
  readonly #exited: Promise<unknown>;
  #stopping = false;

  /** `onDeath` hears if it ends unasked. */
  constructor(module: URL, args: string[], onDeath: () => void, options?: ForkOptions) {
    this.#process = fork(module, args, { stdio: ["ignore", 2, 2, "ipc"], execArgv: [], ...options });
    this.#exited = once(this.#process, "exit").then(() => this.#stopping || onDeath());
    this.ready = this.#nextMessage();
  }

  get pid() {
    return this.#process.pid!;
  }

  ask<T>(question: string) {
    this.#process.send(question);
    return this.#nextMessage<T>();
  }

  async stop() {
    this.#stopping = true;
    if (this.#process.connected) this.#process.disconnect();
    const timer = setTimeout(() => this.#process.kill("SIGKILL"), 10_000);
    await this.#exited;
    clearTimeout(timer);
  }

  async #nextMessage<T>() {
    return (await once(this.#process, "message"))[0] as T;
  }
}
