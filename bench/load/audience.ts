import { TEXT, type Post } from "../data/posts.ts";
import type { Client } from "./clients.ts";

let writes = 0;

/** The clients that watch one thread. A write ends when it is acknowledged and all of them have it. */
export class Audience {
  /** Rows, or parts of rows, that clients were sent. */
  deliveries = 0;
  readonly #counts = new Map<number, { reached: number; resolve?: () => void }>();

  constructor(
    readonly clients: readonly Client[],
    readonly thread_id: number,
    /** The highest id so far, where all inserts go to this thread. */
    last = Infinity,
  ) {
    for (const client of clients) {
      let newest = last;
      client.onDelivery = ({ id }) => {
        this.deliveries++;
        if (id <= last) this.#reach(id);
        // One commit can push a new post out of a window again. Having a later one then stands for it.
        while (newest < id) this.#reach(++newest);
      };
    }
  }

  /** Edits in flight must be of different posts. */
  async edit(writer: Client, id: number, field: "body" | "score") {
    const change: Partial<Post> = field === "body" ? { body: `#${++writes} ${TEXT}` } : { score: ++writes };
    await Promise.all([this.#everyoneHas(id), writer.write({ id, thread_id: this.thread_id, ...change })]);
  }

  async insert(writer: Client) {
    await this.#everyoneHas(await writer.write({ thread_id: this.thread_id, body: `#${++writes} ${TEXT}` }));
  }

  #reach(id: number) {
    const count = this.#countOf(id);
    if (++count.reached === this.clients.length) count.resolve?.();
  }

  #countOf(id: number) {
    return this.#counts.get(id) ?? this.#counts.set(id, { reached: 0 }).get(id)!;
  }

  async #everyoneHas(id: number) {
    const count = this.#countOf(id);
    if (count.reached < this.clients.length) await new Promise<void>((resolve) => (count.resolve = resolve));
    this.#counts.delete(id);
  }
}
