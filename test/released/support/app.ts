// The app that every version serves here. The fixtures hold its tables, so it stays as it is, and it may use only
// what the oldest release has.
import type { Viewer } from "replenish/server";
import { EntitySchema } from "typeorm";
import { z } from "zod";
import type { Library } from "./build.ts";

const id = { type: "integer", primary: true, generated: true } as const;
const belongsTo = (target: string, name: string) =>
  ({ type: "many-to-one", target, joinColumn: { name }, onDelete: "CASCADE" }) as const;
const hasMany = (target: string) => ({ type: "one-to-many", target, inverseSide: "thread" }) as const;

const Users = new EntitySchema<any>({ name: "users", columns: { id, name: { type: "text" } } });

const Threads = new EntitySchema<any>({
  name: "threads",
  columns: {
    id,
    title: { type: "text" },
    slug: { type: "text", unique: true },
    private: { type: "boolean", default: false },
    opened_at: { type: Date, nullable: true },
    bounty: { type: "decimal", precision: 8, scale: 2, nullable: true },
  },
  relations: { posts: hasMany("posts"), members: hasMany("members") },
});

const Members = new EntitySchema<any>({
  name: "members",
  columns: { thread_id: { type: "integer", primary: true }, user_id: { type: "integer", primary: true } },
  relations: { thread: belongsTo("threads", "thread_id") },
});

const Posts = new EntitySchema<any>({
  name: "posts",
  columns: {
    id,
    body: { type: "text" },
    score: { type: "integer", default: 0 },
    thread_id: { type: "integer" },
    user_id: { type: "integer" },
  },
  relations: { thread: belongsTo("threads", "thread_id"), user: belongsTo("users", "user_id") },
});

const threadRule = (viewer?: Viewer) => ({ or: [{ private: false }, { members: { some: { user_id: viewer?.id } } }] });

/** The token `user:7` is user 7. */
export function appOf({ server: { defineApp, mutation, resource, ReplenishError } }: Library) {
  return defineApp({
    resources: {
      users: resource(Users, { fields: ["id", "name"], read: true }),
      threads: resource(Threads, {
        fields: ["id", "title", "slug", "private", "opened_at", "bounty"],
        findBy: "slug",
        search: ["title"],
        read: threadRule,
      }),
      members: resource(Members, { fields: ["thread_id", "user_id"], read: (viewer) => ({ user_id: viewer?.id }) }),
      posts: resource(Posts, {
        fields: ["id", "body", "score", "thread_id", "user_id"],
        read: (viewer) => ({ thread: threadRule(viewer) }),
      }),
    },
    mutations: {
      create_post: mutation(
        z.object({ thread_id: z.int(), body: z.string().min(1) }),
        async ({ db, viewer, input }) => {
          const post = await db.save(Posts, { ...input, user_id: viewer.id });
          return { id: post.id };
        },
      ),
      upvote: mutation(z.object({ id: z.int() }), async ({ db, input }) => {
        const post = await db.findOneBy(Posts, input);
        if (!post) throw new ReplenishError("not_found", "there is no such post", { id: ["is unknown"] });
        await db.update(Posts, post.id, { score: post.score + 1 });
        return { score: post.score + 1 };
      }),
    },
    topics: {
      "threads:*": (key) => ({
        subject: { resource: "threads", key },
        query: { resource: "posts", where: { thread_id: key }, sort: ["id"], include: { user: true } },
      }),
    },
    authenticate: (token) => (/^user:\d+$/.test(token) ? { id: Number(token.slice("user:".length)) } : null),
  });
}

/** Thread 3, with post 5, is private to user 1. */
export const SEED = [
  "INSERT INTO users (name) VALUES ('Author'), ('Reader')",
  `INSERT INTO threads (title, slug, private, opened_at, bounty) VALUES
     ('Gears', 'gears', FALSE, '2024-02-29 12:30:00', 1.5), ('Brakes', 'brakes', FALSE, NULL, NULL), ('Plans', 'plans', TRUE, NULL, NULL)`,
  "INSERT INTO members (thread_id, user_id) VALUES (3, 1)",
  `INSERT INTO posts (body, thread_id, user_id) VALUES
     ('first post', 1, 1), ('second post', 1, 2), ('third post', 1, 1), ('it''s "quoted" ✓', 2, 2), ('private post', 3, 1)`,
];
