import type { Server } from "node:http";
import { z } from "zod";
import { defineApp, mutation, resource, serve } from "../replenish-package.ts";
import { entities, Post } from "./entities.ts";

const body = z.string().min(1).max(50_000);

const app = defineApp({
  entities,
  authenticate: (token) => ({ id: Number(token) }),
  resources: {
    posts: resource(Post, {
      fields: ["id", "body", "score", "thread_id", "user_id", "inserted_at", "updated_at"],
      read: (viewer) => ({
        thread: { category: { or: [{ private: false }, { memberships: { some: { user_id: viewer?.id } } }] } },
      }),
    }),
  },
  mutations: {
    edit: mutation(
      z.object({ id: z.int(), body: body.optional(), score: z.int().optional() }),
      async ({ db, input: { id, ...change } }) => {
        await db.update(Post, id, change);
      },
    ),
    insert: mutation(z.object({ thread_id: z.int(), body }), async ({ db, viewer, input }) => {
      const { identifiers } = await db.insert(Post, { ...input, user_id: Number(viewer.id) });
      return identifiers[0] as { id: number };
    }),
  },
});

export const start = (server: Server, database: string) => serve(app, { server, database, health: false });
