// One client of each system, behind the same few verbs.
import { randomUUID } from "node:crypto";
import type { Post } from "../data/posts.ts";
import type { Socket } from "./socket.ts";

type Change = Partial<Post> & Pick<Post, "id">;

export abstract class Client {
  readonly rows = new Map<number, Change>();
  /** Hears of each row, or part of one, that the server sends unasked. */
  onDelivery = (_change: Change): void => {};

  constructor(
    readonly socket: Socket,
    readonly user: number,
  ) {}

  abstract start(): unknown;
  /** Follows a thread's latest posts. */
  abstract watch(thread_id: number, limit: number): Promise<void>;
  /** Edits a post, or with no id inserts one. Gives its id. */
  abstract write(post: Partial<Post>): Promise<number>;
  /** Gives the rows, and holds them where the system can. */
  abstract fetch(ids: number[]): Promise<Post[]>;
  async release(_ids: number[]) {}

  protected keep(rows: Post[]) {
    for (const row of rows) this.rows.set(row.id, row);
  }

  protected receive(change: Change) {
    const row = this.rows.get(change.id);
    if (row) Object.assign(row, change);
    else this.rows.set(change.id, change);
    this.onDelivery(change);
  }
}

interface Delta {
  cursor: string;
  put?: { posts: Post[] };
  patch?: { posts: Change[] };
  remove?: { posts: number[] };
}

/** As the real client joins. The release ignores `protocol`. */
export const JOIN = { topic: "store:fetch", protocol: 2 };

export class Refusal extends Error {
  constructor(
    event: string,
    readonly response: { reason: string; message: string },
  ) {
    super(`${event} was refused as ${response.reason}: ${response.message}`);
  }
}

/** Sends an event to Replenish, and gives the whole reply. */
export async function request<Reply>(socket: Socket, event: string, payload: object) {
  const [reply] = await socket.call<[{ status: string; response: Refusal["response"] }]>(event, payload);
  if (reply.status !== "ok") throw new Refusal(event, reply.response);
  return reply as Reply;
}

export class ReplenishClient extends Client {
  cursor: string | undefined;

  async call<T>(event: string, payload: object) {
    const reply = await request<{ response: T; cursor?: string }>(this.socket, event, payload);
    this.cursor = reply.cursor ?? this.cursor;
    return reply.response;
  }

  start() {
    this.socket.onEvent = (_, { put, patch, remove }: Delta) => {
      if (put) for (const row of put.posts) this.receive(row);
      if (patch) for (const change of patch.posts) this.receive(change);
      if (remove) for (const id of remove.posts) this.rows.delete(id);
    };
    return this.call("join", JOIN);
  }

  async watch(thread_id: number, limit: number) {
    this.keep(
      (await this.call<{ posts: Post[] }>("watch", { resource: "posts", where: { thread_id }, sort: ["-id"], limit }))
        .posts,
    );
  }

  async write(input: Partial<Post>) {
    const result = await this.call<Change>("mutate", { id: randomUUID(), name: input.id ? "edit" : "insert", input });
    return input.id ?? result.id;
  }

  async fetch(posts: number[]) {
    return (await this.call<{ posts: Post[] }>("fetch", { posts })).posts;
  }

  override async release(posts: number[]) {
    await this.call("release", { posts });
  }
}

class FeathersClient extends Client {
  async #call<T>(...event: unknown[]) {
    const [error, result] = await this.socket.call<[Error | null, T]>(...event);
    if (error) throw new Error(error.message);
    return result;
  }

  start() {
    this.socket.onEvent = (_, post: Post) => this.receive(post);
  }

  async watch(thread_id: number, $limit: number) {
    await this.#call("create", "watches", { thread_id, user_id: this.user });
    this.keep(await this.#call("find", "posts", { thread_id, $sort: { id: -1 }, $limit }));
  }

  async write({ id, thread_id, ...change }: Partial<Post>) {
    const event = id
      ? ["patch", "posts", id, change]
      : ["create", "posts", { ...change, thread_id, user_id: this.user }];
    return (await this.#call<Post>(...event)).id;
  }

  fetch(ids: number[]) {
    return this.#call<Post[]>("find", "posts", { id: { $in: ids } });
  }
}

class RoomClient extends Client {
  start() {
    this.socket.onEvent = (_, change: Change) => this.receive(change);
  }

  async watch(thread_id: number, limit: number) {
    this.keep((await this.socket.call<[Post[]]>("watch", thread_id, limit))[0]);
  }

  async write(post: Partial<Post>) {
    return (await this.socket.call<[Change]>("save", post.id ? post : { ...post, user_id: this.user }))[0].id;
  }

  async fetch(ids: number[]) {
    return (await this.socket.call<[Post[]]>("fetch", ids))[0];
  }
}

export const CLIENTS = {
  replenish: ReplenishClient,
  released: ReplenishClient,
  feathers: FeathersClient,
  typeorm: RoomClient,
  bare: RoomClient,
};
