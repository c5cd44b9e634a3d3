import { resource, type Filter, type Viewer } from "replenish/server";
import { Category, Membership, Notification, Post, Subscription, Thread, User } from "../data/entities.ts";
import { avatarUrl, bodyHtml } from "./render.ts";

const stamped = ["id", "inserted_at", "updated_at"] as const;

const joinedBy = (viewer?: Viewer): Filter<Category> => ({ memberships: { some: { user_id: viewer?.id } } });
const categoryRule = (viewer?: Viewer): Filter<Category> => ({ or: [{ private: false }, joinedBy(viewer)] });
const threadRule = (viewer?: Viewer): Filter<Thread> => ({ category: categoryRule(viewer) });
const own = (viewer?: Viewer) => ({ user_id: viewer?.id });

function mailState({ email, email_confirmed, wants_mail }: User) {
  if (!email) return "none";
  if (!email_confirmed) return "unconfirmed";
  return wants_mail ? "on" : "off";
}

// Where an entity has two resources, `relations` says which of them a relation leads to.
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
    relations: { threads: "threads", memberships: "memberships" },
    read: categoryRule,
  }),
  threads: resource(Thread, {
    fields: [...stamped, "title", "slug", "category_id"],
    findBy: "slug",
    search: ["title"],
    relations: { category: "categories" },
    read: threadRule,
  }),
  posts: resource(Post, {
    fields: [...stamped, "body", "oembeds", "thread_id", "user_id"],
    computed: { body_html: bodyHtml },
    search: { fullText: ["body"] },
    relations: { thread: "threads", user: "users" },
    read: (viewer) => ({ thread: threadRule(viewer) }),
  }),
  memberships: resource(Membership, {
    fields: [...stamped, "category_id", "user_id"],
    read: own,
  }),
  members: resource(Membership, {
    description: "Who is in the private categories that the viewer is in.",
    fields: ["id", "category_id", "user_id"],
    relations: { category: "categories", user: "users" },
    read: (viewer) => ({ category: joinedBy(viewer) }),
  }),
  category_owners: resource(Category, { fields: ["id", "owner_id"], read: categoryRule }),
  thread_authors: resource(Thread, { fields: ["id", "author_id"], read: threadRule }),
  subscriptions: resource(Subscription, { fields: ["id", "thread_id", "user_id", "watching"], read: own }),
  notifications: resource(Notification, {
    fields: ["id", "inserted_at", "post_id", "user_id", "seen"],
    read: (viewer) => ({ ...own(viewer), post: { thread: threadRule(viewer) } }),
  }),
  settings: resource(User, { fields: ["id"], computed: { mail: mailState }, read: (viewer) => ({ id: viewer?.id }) }),
};
