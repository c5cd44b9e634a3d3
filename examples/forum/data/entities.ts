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
  password_hash: string | null;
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
    password_hash: { ...text, nullable: true },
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

/** A token holds only while its session's row is there. */
export const Session = new EntitySchema<{ id: string; user_id: number }>({
  name: "Session",
  tableName: "sessions",
  columns: { id: { ...text, primary: true }, user_id: integer },
});

export const Secret = new EntitySchema<{ name: string; value: string }>({
  name: "Secret",
  tableName: "secrets",
  columns: { name: { ...text, primary: true }, value: text },
});
