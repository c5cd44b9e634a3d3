import { EntitySchema } from "typeorm";

export interface List {
  id: number;
  name: string;
  /** Null for a public list. */
  owner: string | null;
}

export interface Task {
  id: number;
  text: string;
  done: boolean;
  list_id: number;
  list: List;
}

const id = { type: "integer", primary: true, generated: true } as const;

export const List = new EntitySchema<List>({
  name: "lists",
  columns: { id, name: { type: "text" }, owner: { type: "text", nullable: true } },
});

export const Task = new EntitySchema<Task>({
  name: "tasks",
  columns: { id, text: { type: "text" }, done: { type: "boolean", default: false }, list_id: { type: "integer" } },
  relations: { list: { type: "many-to-one", target: "lists", joinColumn: { name: "list_id" }, onDelete: "CASCADE" } },
  indices: [{ columns: ["list_id"] }],
});
