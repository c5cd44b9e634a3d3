import type { Server as HttpServer } from "node:http";
import { Server } from "socket.io";
import type { Post } from "../../data/posts.ts";

export interface Posts {
  list(thread_id: number, limit: number): Promise<object[]> | object[];
  fetch(ids: number[]): Promise<object[]> | object[];
  /** Gives what the room is told. */
  save(post: Partial<Post>): Promise<object> | object;
}

/** Plain Socket.IO: a room for each thread. */
export function rooms(server: HttpServer, posts: Posts) {
  const io = new Server(server);
  type Reply = (answer: unknown) => void;
  io.on("connection", (socket) => {
    socket.on("watch", async (thread_id: number, limit: number, reply: Reply) => {
      await socket.join(`threads/${thread_id}`);
      reply(await posts.list(thread_id, limit));
    });
    socket.on("fetch", async (ids: number[], reply: Reply) => reply(await posts.fetch(ids)));
    socket.on("save", async (post: Partial<Post>, reply: Reply) => {
      const saved = await posts.save(post);
      io.to(`threads/${post.thread_id}`).emit("post", saved);
      reply(saved);
    });
  });
}
