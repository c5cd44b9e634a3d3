// A small forum for the engine's own tests, with a relation of each kind.
import { EntitySchema } from "typeorm";

export interface User {
  id: number;
  name: string;
  email: string | null;
  balance: number;
  mentor_id: number | null;
  mentor: User | null;
  mentees: User[];
  posts: Post[];
  profile: Profile | null;
}
export interface Profile {
  id: number;
  bio: string;
  user_id: number;
  user: User;
}
export interface Category {
  id: number;
  title: string;
  private: boolean;
  threads: Thread[];
  memberships: Membership[];
}
export interface Membership {
  category_id: number;
  user_id: number;
  category: Category;
}
export interface Thread {
  id: number;
  title: string;
  slug: string | null;
  rank: number | null;
  category_id: number;
  category: Category;
  posts: Post[];
  tags: Tag[];
}
export interface Post {
  id: number;
  body: string;
  score: number;
  thread_id: number;
  user_id: number | null;
  thread: Thread;
  user: User | null;
}
export interface Tag {
  name: string;
  label: string;
  threads: Thread[];
}

const id = { type: "integer", primary: true, generated: true } as const;
const belongsTo = (target: string, column: string, inverseSide?: string, onDelete: any = "CASCADE") =>
  ({ type: "many-to-one", target, joinColumn: { name: column }, inverseSide, onDelete }) as const;
const hasMany = (target: string, inverseSide: string) => ({ type: "one-to-many", target, inverseSide }) as const;

export const Users = new EntitySchema<User>({
  name: "User",
  tableName: "users",
  columns: {
    id,
    name: { type: "text" },
    email: { type: "text", nullable: true, unique: true },
    balance: { type: "integer", default: 0 },
    mentor_id: { type: "integer", nullable: true },
  },
  relations: {
    mentor: belongsTo("User", "mentor_id", "mentees", "SET NULL"),
    mentees: hasMany("User", "mentor"),
    posts: hasMany("Post", "user"),
    profile: { type: "one-to-one", target: "Profile", inverseSide: "user" },
  },
});

export const Profiles = new EntitySchema<Profile>({
  name: "Profile",
  tableName: "profiles",
  columns: { id, bio: { type: "text" }, user_id: { type: "integer" } },
  relations: { user: { ...belongsTo("User", "user_id", "profile"), type: "one-to-one" } },
});

export const Categories = new EntitySchema<Category>({
  name: "Category",
  tableName: "categories",
  columns: { id, title: { type: "text" }, private: { type: "boolean", default: false } },
  relations: { threads: hasMany("Thread", "category"), memberships: hasMany("Membership", "category") },
});

export const Memberships = new EntitySchema<Membership>({
  name: "Membership",
  tableName: "memberships",
  columns: { category_id: { type: "integer", primary: true }, user_id: { type: "integer", primary: true } },
  relations: { category: belongsTo("Category", "category_id", "memberships") },
});

export const Threads = new EntitySchema<Thread>({
  name: "Thread",
  tableName: "threads",
  columns: {
    id,
    title: { type: "text" },
    slug: { type: "text", nullable: true, unique: true },
    rank: { type: "integer", nullable: true },
    category_id: { type: "integer" },
  },
  indices: [{ columns: ["category_id"] }],
  relations: {
    category: belongsTo("Category", "category_id", "threads", "RESTRICT"),
    posts: hasMany("Post", "thread"),
    tags: {
      type: "many-to-many",
      target: "Tag",
      inverseSide: "threads",
      joinTable: { name: "thread_tags", joinColumn: { name: "thread_id" }, inverseJoinColumn: { name: "tag" } },
    },
  },
});

export const Posts = new EntitySchema<Post>({
  name: "Post",
  tableName: "posts",
  columns: {
    id,
    body: { type: "text" },
    score: { type: "integer", default: 0 },
    thread_id: { type: "integer" },
    user_id: { type: "integer", nullable: true },
  },
  indices: [{ columns: ["thread_id"] }],
  checks: [{ name: "not_buried", expression: "score > -1000" }],
  relations: {
    thread: belongsTo("Thread", "thread_id", "posts"),
    user: belongsTo("User", "user_id", "posts", "SET NULL"),
  },
});

export const Tags = new EntitySchema<Tag>({
  name: "Tag",
  tableName: "tags",
  columns: { name: { type: "text", primary: true }, label: { type: "text", default: "" } },
  relations: { threads: { type: "many-to-many", target: "Thread", inverseSide: "tags", onDelete: "CASCADE" } },
});
