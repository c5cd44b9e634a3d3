import { defineApp, type Authenticate } from "replenish/server";
import { internal } from "../data/internal.ts";
import { categoryMutations } from "./mutations/categories.ts";
import { notificationMutations } from "./mutations/notifications.ts";
import { postMutations, type AfterWriting } from "./mutations/posts.ts";
import { resources } from "./resources.ts";

const latest = ["-updated_at", "-id"] as const;

export const forumApp = (authenticate: Authenticate, afterWriting: AfterWriting) =>
  defineApp({
    resources,
    mutations: { ...categoryMutations, ...postMutations(afterWriting), ...notificationMutations },
    entities: internal,
    authenticate,
    topics: {
      home: () => ({
        query: { resource: "categories", sort: ["title"], include: { threads: { sort: latest, limit: 5 } } },
      }),
      "categories:*": (id) => ({
        subject: { resource: "categories", key: id },
        query: { resource: "threads", where: { category_id: id }, sort: latest, limit: 50 },
      }),
      "threads:*": (id) => ({
        subject: { resource: "threads", key: id },
        query: { resource: "posts", where: { thread_id: id }, sort: ["id"], include: { user: true } },
      }),
      "users:*": (id) => ({
        subject: { resource: "users", key: id },
        query: {
          resource: "posts",
          where: { user_id: id },
          sort: ["-id"],
          limit: 50,
          include: { thread: true, user: true },
        },
      }),
    },
  });

export type ForumApp = ReturnType<typeof forumApp>;
