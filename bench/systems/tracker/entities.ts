import { EntitySchema } from "typeorm";

interface Named {
  id: number;
  name: string;
}

interface Project extends Named {
  members: Member[];
}

interface Member {
  project_id: number;
  user_id: number;
  project: Project;
}

interface Issue {
  id: number;
  project_id: number;
  assignee_id: number;
  title: string;
  description: string;
  status: string;
  points: number;
  updated_at: number;
  project: Project;
  assignee: Named;
  labels: Named[];
  comments: Comment[];
}

interface Comment {
  id: number;
  issue_id: number;
  author_id: number;
  body: string;
  created_at: number;
  issue: Issue;
  author: Named;
}

const integer = { type: "integer" } as const;
const text = { type: "text" } as const;
const id = { ...integer, primary: true, generated: true } as const;
const toOne = (target: string, name: string) => ({ type: "many-to-one", target, joinColumn: { name } }) as const;

export const User = new EntitySchema<Named>({ name: "users", columns: { id, name: text } });

export const Label = new EntitySchema<Named>({ name: "labels", columns: { id, name: text } });

export const Project = new EntitySchema<Project>({
  name: "projects",
  columns: { id, name: text },
  relations: { members: { type: "one-to-many", target: "members", inverseSide: "project" } },
});

export const Member = new EntitySchema<Member>({
  name: "members",
  columns: { project_id: { ...integer, primary: true }, user_id: { ...integer, primary: true } },
  relations: { project: toOne("projects", "project_id") },
});

export const Issue = new EntitySchema<Issue>({
  name: "issues",
  columns: {
    id,
    project_id: integer,
    assignee_id: integer,
    title: text,
    description: text,
    status: text,
    points: integer,
    updated_at: integer,
  },
  relations: {
    project: toOne("projects", "project_id"),
    assignee: toOne("users", "assignee_id"),
    labels: {
      type: "many-to-many",
      target: "labels",
      joinTable: { name: "issue_labels", joinColumn: { name: "issue_id" }, inverseJoinColumn: { name: "label_id" } },
    },
    comments: { type: "one-to-many", target: "comments", inverseSide: "issue" },
  },
});

export const Comment = new EntitySchema<Comment>({
  name: "comments",
  columns: { id, issue_id: integer, author_id: integer, body: text, created_at: integer },
  relations: { issue: toOne("issues", "issue_id"), author: toOne("users", "author_id") },
});
