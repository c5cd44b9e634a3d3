import { resource, type Filter, type Viewer } from "replenish/server";
import { Category, Membership, Post, Thread, User } from "../data/entities.ts";
import { avatarUrl, bodyHtml } from "./render.ts";

const stamped = ["id", "inserted_at", "updated_at"] as const;

const joinedBy = (viewer?: Viewer): Filter<Category> => ({ memberships: { some: { user_id: viewer?.id } } });
const categoryRule = (viewer?: Viewer): Filter<Category> => ({ or: [{ private: false }, joinedBy(viewer)] });
const threadRule = (viewer?: Viewer): Filter<Thread> => ({ category: categoryRule(viewer) });

// A relation leads to the first resource on its entity, so the order matters.
export const resources = {
  users: resource(User, {
    fields: [...stamped, "username", "name"],
    computed: { avatar_url: avatarUrl },
    findBy: "username",
    read: true,
  }),
  categories: resource(Category, {
    fields: [...stamped, "title", "slug", "private"],
    findBy: "slug",
    read: categoryRule,
  }),
  threads: resource(Thread, {
    fields: [...stamped, "title", "slug", "category_id"],
    findBy: "slug",
    search: ["title"],
    read: threadRule,
  }),
  posts: resource(Post, {
    fields: [...stamped, "body", "oembeds", "thread_id", "user_id"],
    computed: { body_html: bodyHtml },
    search: ["body"],
    read: (viewer) => ({ thread: threadRule(viewer) }),
  }),
  memberships: resource(Membership, {
    fields: [...stamped, "category_id", "user_id"],
    read: (viewer) => ({ user_id: viewer?.id }),
  }),
  members: resource(Membership, {
    description: "Who is in the private categories that the viewer is in.",
    fields: ["id", "category_id", "user_id"],
    read: (viewer) => ({ category: joinedBy(viewer) }),
  }),
  category_owners: resource(Category, { fields: ["id", "owner_id"], read: categoryRule }),
  thread_authors: resource(Thread, { fields: ["id", "author_id"], read: threadRule }),
};
