import { EntitySchema } from "typeorm";
import type { Role, Status } from "../constants.ts";

export interface User {
  id: string;
  name: string;
}

export interface Project {
  id: string;
  name: string;
  members: Member[];
  issues: Issue[];
}

export interface Member {
  id: string;
  role: Role;
  project_id: string;
  user_id: string;
  project: Project;
  user: User;
}

export interface Issue {
  id: string;
  title: string;
  body: string;
  status: Status;
  points: number;
  position: number;
  created_at: Date;
  project_id: string;
  author_id: string;
  assignee_id: string | null;
  project: Project;
  author: User;
  assignee: User | null;
  issue_labels: IssueLabel[];
  comments: Comment[];
}

export interface Label {
  id: string;
  name: string;
  color: string;
}

export interface IssueLabel {
  id: string;
  issue_id: string;
  label_id: string;
  issue: Issue;
  label: Label;
}

export interface Comment {
  id: string;
  body: string;
  created_at: Date;
  issue_id: string;
  author_id: string;
  issue: Issue;
  author: User;
}

const text = { type: "text" } as const;
const time = { type: Date } as const;
const id = { ...text, primary: true } as const;

const belongsTo = (target: string, name: string) => ({ type: "many-to-one", target, joinColumn: { name } }) as const;
const partOf = (target: string, name: string) => ({ ...belongsTo(target, name), onDelete: "CASCADE" }) as const;
const hasMany = (target: string, inverseSide: string) => ({ type: "one-to-many", target, inverseSide }) as const;

export const User = new EntitySchema<User>({ name: "users", columns: { id, name: text } });

export const Project = new EntitySchema<Project>({
  name: "projects",
  columns: { id, name: text },
  relations: { members: hasMany("members", "project"), issues: hasMany("issues", "project") },
});

export const Member = new EntitySchema<Member>({
  name: "members",
  columns: { id, role: text, project_id: text, user_id: text },
  relations: { project: partOf("projects", "project_id"), user: belongsTo("users", "user_id") },
  uniques: [{ columns: ["project_id", "user_id"] }],
  indices: [{ columns: ["user_id"] }],
});

export const Issue = new EntitySchema<Issue>({
  name: "issues",
  columns: {
    id,
    title: text,
    body: { ...text, default: "" },
    status: text,
    points: { type: "integer", default: 0 },
    position: { type: "double precision" },
    created_at: time,
    project_id: text,
    author_id: text,
    assignee_id: { ...text, nullable: true },
  },
  relations: {
    project: partOf("projects", "project_id"),
    author: belongsTo("users", "author_id"),
    assignee: belongsTo("users", "assignee_id"),
    issue_labels: hasMany("issue_labels", "issue"),
    comments: hasMany("comments", "issue"),
  },
  // An assignee is a member of the issue's project. A rule cannot compare two columns, but the database can.
  foreignKeys: [
    { target: "members", columnNames: ["project_id", "assignee_id"], referencedColumnNames: ["project_id", "user_id"] },
  ],
  indices: [
    { columns: ["project_id", "status", "position"] },
    { columns: ["created_at"] },
    { columns: ["author_id"] },
    { columns: ["assignee_id"] },
  ],
});

export const Label = new EntitySchema<Label>({ name: "labels", columns: { id, name: text, color: text } });

export const IssueLabel = new EntitySchema<IssueLabel>({
  name: "issue_labels",
  columns: { id, issue_id: text, label_id: text },
  relations: { issue: partOf("issues", "issue_id"), label: belongsTo("labels", "label_id") },
  uniques: [{ columns: ["issue_id", "label_id"] }],
  indices: [{ columns: ["label_id"] }],
});

export const Comment = new EntitySchema<Comment>({
  name: "comments",
  columns: { id, body: text, created_at: time, issue_id: text, author_id: text },
  relations: { issue: partOf("issues", "issue_id"), author: belongsTo("users", "author_id") },
  indices: [{ columns: ["issue_id"] }, { columns: ["author_id"] }],
});
