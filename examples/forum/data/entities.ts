import { EntitySchema, type EntitySchemaRelationOptions } from "typeorm";

// The tables themselves are made by migrations.ts.

interface Stamped {
  id: number;
  inserted_at: Date;
  updated_at: Date;
}

export interface User extends Stamped {
  username: string;
  name: string;
  email: string | null;
  email_confirmed: boolean;
  wants_mail: boolean;
  password_hash: string | null;
  github_id: string | null;
  posts: Post[];
}

export interface Category extends Stamped {
  title: string;
  slug: string;
  private: boolean;
  owner_id: number | null;
  threads: Thread[];
  memberships: Membership[];
}

export interface Thread extends Stamped {
  title: string;
  slug: string;
  category_id: number;
  author_id: number | null;
  category: Category;
  posts: Post[];
}

export interface Post extends Stamped {
  body: string;
  format: "markdown" | "html";
  oembeds: [url: string, html: string][];
  /** Where an imported post came from, and under what terms. */
  source_url: string | null;
  license: string | null;
  thread_id: number;
  user_id: number;
  thread: Thread;
  user: User;
}

export interface Membership extends Stamped {
  category_id: number;
  user_id: number;
  category: Category;
  user: User;
}

/** Whether a user watches a thread. With no row, those who have posted in it do. */
export interface Subscription extends Stamped {
  thread_id: number;
  user_id: number;
  watching: boolean;
}

export interface Notification extends Stamped {
  post_id: number;
  user_id: number;
  seen: boolean;
  post: Post;
}

const integer = { type: "integer" } as const;
const text = { type: "text" } as const;
const stamped = {
  id: { ...integer, primary: true, generated: "increment" },
  inserted_at: { type: Date, createDate: true },
  updated_at: { type: Date, updateDate: true },
} as const;

const belongsTo = (target: string, column: string, inverseSide?: string): EntitySchemaRelationOptions => ({
  type: "many-to-one",
  target,
  joinColumn: { name: column },
  inverseSide,
  nullable: false,
});
const hasMany = (target: string, inverseSide: string): EntitySchemaRelationOptions => ({
  type: "one-to-many",
  target,
  inverseSide,
});

export const User = new EntitySchema<User>({
  name: "User",
  tableName: "users",
  columns: {
    ...stamped,
    username: { ...text, unique: true },
    name: text,
    email: { ...text, nullable: true, unique: true },
    email_confirmed: { type: "boolean", default: false },
    wants_mail: { type: "boolean", default: true },
    password_hash: { ...text, nullable: true },
    github_id: { ...text, nullable: true, unique: true },
  },
  relations: { posts: hasMany("Post", "user") },
});

export const Category = new EntitySchema<Category>({
  name: "Category",
  tableName: "categories",
  columns: {
    ...stamped,
    title: text,
    slug: { ...text, unique: true },
    private: { type: "boolean", default: false },
    owner_id: { ...integer, nullable: true },
  },
  relations: { threads: hasMany("Thread", "category"), memberships: hasMany("Membership", "category") },
});

export const Thread = new EntitySchema<Thread>({
  name: "Thread",
  tableName: "threads",
  columns: {
    ...stamped,
    title: text,
    slug: { ...text, unique: true },
    category_id: integer,
    author_id: { ...integer, nullable: true },
  },
  relations: { category: belongsTo("Category", "category_id", "threads"), posts: hasMany("Post", "thread") },
});

export const Post = new EntitySchema<Post>({
  name: "Post",
  tableName: "posts",
  columns: {
    ...stamped,
    body: text,
    format: { ...text, default: "markdown" },
    oembeds: { type: "simple-json", default: "[]" },
    source_url: { ...text, nullable: true },
    license: { ...text, nullable: true },
    thread_id: integer,
    user_id: integer,
  },
  relations: { thread: belongsTo("Thread", "thread_id", "posts"), user: belongsTo("User", "user_id", "posts") },
});

export const Membership = new EntitySchema<Membership>({
  name: "Membership",
  tableName: "memberships",
  columns: { ...stamped, category_id: integer, user_id: integer },
  relations: { category: belongsTo("Category", "category_id", "memberships"), user: belongsTo("User", "user_id") },
});

export const Subscription = new EntitySchema<Subscription>({
  name: "Subscription",
  tableName: "subscriptions",
  columns: { ...stamped, thread_id: integer, user_id: integer, watching: { type: "boolean" } },
});

export const Notification = new EntitySchema<Notification>({
  name: "Notification",
  tableName: "notifications",
  columns: { ...stamped, post_id: integer, user_id: integer, seen: { type: "boolean", default: false } },
  relations: { post: belongsTo("Post", "post_id") },
});
