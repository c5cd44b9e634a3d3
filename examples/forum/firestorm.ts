// What the Firestorm forum's clients expect, besides the Phoenix door itself.
import { Hono } from "hono";
import { ReplenishError } from "replenish/server";
import { z } from "zod";
import type { Attempts } from "./accounts/attempts.ts";
import { credentials } from "./accounts/fields.ts";
import { signIn } from "./accounts/passwords.ts";
import { requireBearer } from "./accounts/sessions.ts";
import { bodyHtml } from "./app/render.ts";
import type { Forum } from "./context.ts";
import { Post } from "./data/entities.ts";
import { readBody } from "./http.ts";

/** Each category's newest threads, with their posts and authors. */
export const fetch_home_data = {
  resource: "categories",
  limit: 1000,
  include: { threads: { sort: ["-id"], limit: 3, include: { posts: { include: { user: true } } } } },
};

const newPost = z.object({
  thread_id: z.union([z.number(), z.string().transform(Number)]),
  post: z.object({ body: z.string() }),
});

export const firestormRoutes = (forum: Forum, attempts: Attempts) =>
  new Hono()
    .post("/auth/identity", async (c) => {
      const { user } = await readBody(c, z.object({ user: credentials }));
      return c.json({ data: { api_token: (await signIn(forum, attempts, c, user)).jwt } });
    })
    .post("/posts", async (c) => {
      const viewer = await requireBearer(forum, c);
      const given = await readBody(c, newPost);
      const { id } = await forum.server.mutate(
        "create_post",
        { thread_id: given.thread_id, ...given.post },
        { viewer },
      );
      const post = await forum.read.findOneBy(Post, { id });
      if (!post) throw new ReplenishError("not_found", "the post was stored, and has been deleted since");
      const { inserted_at, updated_at, body, oembeds, thread_id, user_id } = post;
      return c.json({ id, inserted_at, updated_at, body, body_html: bodyHtml(post), oembeds, thread_id, user_id }, 201);
    });
