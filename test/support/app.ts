import { defineApp, mutation, ReplenishError, resource, type Viewer } from "replenish/server";
import { z } from "zod";
import { Categories, Memberships, Posts, Profiles, Tags, Threads, Users } from "./entities.ts";

const category = (viewer?: Viewer) => ({
  or: [{ private: false }, { memberships: { some: { user_id: viewer?.id } } }],
});

export const resources = {
  users: resource(Users, { fields: ["id", "name", "balance", "mentor_id"], read: true }),
  profiles: resource(Profiles, { fields: ["id", "bio", "user_id"], read: true }),
  categories: resource(Categories, { fields: ["id", "title", "private"], read: category }),
  memberships: resource(Memberships, {
    fields: ["category_id", "user_id"],
    read: (viewer) => ({ user_id: viewer?.id }),
  }),
  threads: resource(Threads, {
    fields: ["id", "title", "slug", "rank", "category_id"],
    findBy: "slug",
    relations: { tags: true },
    sorts: { top: ["-rank", "title"] },
    read: (viewer) => ({ category: category(viewer) }),
  }),
  posts: resource(Posts, {
    fields: ["id", "body", "score", "thread_id", "user_id"],
    read: (viewer) => ({ thread: { category: category(viewer) } }),
  }),
  tags: resource(Tags, { fields: ["name", "label"], relations: { threads: true }, read: true }),
};

export const mutations = {
  create_post: mutation(z.object({ thread_id: z.int(), body: z.string().min(1) }), async ({ db, viewer, input }) => {
    const { identifiers } = await db.insert(Posts, { ...input, user_id: Number(viewer.id) });
    return { id: identifiers[0]!.id as number };
  }),
  edit_post: mutation(z.object({ id: z.int(), body: z.string().min(1) }), async ({ db, viewer, input }) => {
    const { affected } = await db.update(Posts, { id: input.id, user_id: Number(viewer.id) }, { body: input.body });
    if (!affected) throw new ReplenishError("forbidden", "only its author may edit a post");
  }),
  delete_post: mutation(z.object({ id: z.int() }), async ({ db, input }) => void (await db.delete(Posts, input.id))),
  // Reads and then writes, so that a lost update would show.
  add_score: mutation(z.object({ id: z.int(), by: z.int() }), async ({ db, input }) => {
    const score = (await db.findOneByOrFail(Posts, { id: input.id })).score + input.by;
    await db.update(Posts, input.id, { score });
    return { score };
  }),
};

/** The token `user:7` is user 7, and `user:7:T` the same until the time T. */
export function authenticate(token: string) {
  const [, id, until] = /^user:(\d+)(?::(\d+))?$/.exec(token) ?? [];
  return id ? { id: Number(id), expiresAt: until ? Number(until) : undefined } : null;
}

export const app = defineApp({
  resources,
  mutations,
  authenticate,
  topics: {
    home: () => ({ query: { resource: "categories", include: { threads: { sort: ["-id"], limit: 2 } } } }),
    "threads:*": (id) => ({
      subject: { resource: "threads", key: id },
      query: { resource: "posts", where: { thread_id: id }, include: { user: true } },
    }),
  },
});

/** Category 2, with thread 3 and post 4, is private to user 1. */
export const SEED = [
  "INSERT INTO users (name, email) VALUES ('one', 'one@example.com'), ('two', 'two@example.com'), ('three', NULL)",
  "INSERT INTO categories (title, private) VALUES ('Open', FALSE), ('Closed', TRUE), ('Other', FALSE)",
  "INSERT INTO memberships (category_id, user_id) VALUES (2, 1)",
  "INSERT INTO threads (title, slug, category_id) VALUES ('First', 'first', 1), ('Second', 'second', 1), ('Secret', 'secret', 2)",
  "INSERT INTO posts (body, thread_id, user_id) VALUES ('a', 1, 1), ('b', 1, 2), ('c', 2, 1), ('hush', 3, 1)",
];
