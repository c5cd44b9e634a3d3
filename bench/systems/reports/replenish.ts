// The tracker's tables, with sums over a project's issues and a full-text index on their titles.
import type { Server } from "node:http";
import { EntitySchema } from "typeorm";
import { z } from "zod";
import { defineApp, mutation, resource, serve } from "../replenish-package.ts";
import { Comment, Issue, Label, Member, Project, User } from "../tracker/entities.ts";

const issues = { type: "one-to-many", target: "issues", inverseSide: "project" } as const;
const ProjectWithIssues = new EntitySchema<{ id: number; name: string; members: object[]; issues: object[] }>({
  name: "projects",
  columns: Project.options.columns as object,
  relations: { ...(Project.options.relations as object), issues },
});

const app = defineApp({
  entities: [User, Label, Member, Comment],
  authenticate: (token) => ({ id: Number(token) }),
  resources: {
    projects: resource(ProjectWithIssues, { fields: ["id", "name"], read: true }),
    issues: resource(Issue, {
      fields: ["id", "project_id", "title", "status", "points"],
      search: { fullText: ["title"] },
      read: (viewer) => ({ project: { members: { some: { user_id: viewer?.id } } } }),
    }),
  },
  mutations: {
    addIssue: mutation(z.object({ project_id: z.int() }), async ({ db, input }) => {
      const issue = { title: "A new issue", description: "", status: "open", points: 2, updated_at: 0 };
      await db.insert(Issue, { ...issue, ...input, assignee_id: 1 });
    }),
  },
});

export const start = (server: Server, database: string) => serve(app, { server, database, health: false });
