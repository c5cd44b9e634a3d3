import type { Server } from "node:http";
import { BUSY_POSTS, POSTS, TEXT, type Post } from "../../data/posts.ts";
import { rooms } from "./rooms.ts";

const time = "2026-01-02T03:04:05.678Z";

/** Made up, so that this system's clients have as many rows to keep current as the others'. */
const list = (thread_id: number, limit: number): Post[] =>
  Array.from({ length: Math.min(limit, thread_id === 1 ? BUSY_POSTS : 10) }, (_, i) => {
    return { id: 1 + i, body: TEXT, score: 0, thread_id, user_id: 1, inserted_at: time, updated_at: time };
  });

/** The floor: it stores nothing, and passes each write on. */
export function start(server: Server) {
  let last = POSTS;
  rooms(server, { list, fetch: () => [], save: (post) => ({ ...post, id: post.id ?? ++last }) });
}
