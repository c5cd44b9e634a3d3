import type { Server } from "node:http";
import { POSTS } from "../data.ts";
import { rooms } from "./rooms.ts";

/** The floor: it stores nothing, and passes each write on. */
export function start(server: Server) {
  let last = POSTS;
  rooms(server, { list: () => [], fetch: () => [], save: (post) => ({ ...post, id: post.id ?? ++last }) });
}
