import { defineApp, mutation, resource } from "replenish/server";
import { EntitySchema } from "typeorm";
import { z } from "zod";

const id = { type: "integer", primary: true, generated: true } as const;
const Thread = new EntitySchema<{ id: number; title: string }>({
  name: "threads",
  columns: { id, title: { type: "text" } },
});
const Post = new EntitySchema<{ id: number; body: string; thread_id: number }>({
  name: "posts",
  columns: { id, body: { type: "text" }, thread_id: { type: "integer" } },
});

export const app = defineApp({
  resources: {
    threads: resource(Thread, { fields: ["id", "title"], read: true }),
    posts: resource(Post, { fields: ["id", "body", "thread_id"], read: true }),
  },
  mutations: {
    create_thread: mutation(
      z.object({ title: z.string().min(1), body: z.string() }),
      async ({ db, input }) => {
        const thread = await db.save(Thread, { title: input.title });
        await db.insert(Post, { body: input.body, thread_id: thread.id });
        return { id: thread.id };
      },
      { anonymous: true },
    ),
  },
});
