import { EntitySchema } from "typeorm";

interface Category {
  id: number;
  private: boolean;
  memberships: Membership[];
}

interface Membership {
  category_id: number;
  user_id: number;
  category: Category;
}

interface Thread {
  id: number;
  category_id: number;
  category: Category;
}

interface Post {
  id: number;
  body: string;
  score: number;
  thread_id: number;
  user_id: number;
  inserted_at: Date;
  updated_at: Date;
  thread: Thread;
}

const integer = { type: "integer" } as const;
const id = { ...integer, primary: true, generated: true } as const;
const time = { type: Date, insert: false } as const;
const category = { type: "many-to-one", target: "categories", joinColumn: { name: "category_id" } } as const;

export const Post = new EntitySchema<Post>({
  name: "posts",
  columns: {
    id,
    body: { type: "text" },
    score: { ...integer, insert: false },
    thread_id: integer,
    user_id: integer,
    inserted_at: time,
    updated_at: time,
  },
  relations: { thread: { type: "many-to-one", target: "threads", joinColumn: { name: "thread_id" } } },
});

export const entities = [
  Post,
  new EntitySchema<Thread>({ name: "threads", columns: { id, category_id: integer }, relations: { category } }),
  new EntitySchema<Category>({
    name: "categories",
    columns: { id, private: { type: "boolean" } },
    relations: { memberships: { type: "one-to-many", target: "memberships", inverseSide: "category" } },
  }),
  new EntitySchema<Membership>({
    name: "memberships",
    columns: { category_id: { ...integer, primary: true }, user_id: { ...integer, primary: true } },
    relations: { category },
  }),
];
