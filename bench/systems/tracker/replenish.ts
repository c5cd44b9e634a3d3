import type { Server } from "node:http";
import { z } from "zod";
import type { Viewer } from "../../../server/index.ts";
import { PARAGRAPH } from "../../data/tracker.ts";
import { defineApp, mutation, resource, serve } from "../replenish-package.ts";
import { Comment, Issue, Label, Member, Project, User } from "./entities.ts";

const inMyProjects = (viewer: Viewer | undefined) => ({ project: { members: { some: { user_id: viewer?.id } } } });

const app = defineApp({
  entities: [Project, Member],
  authenticate: (token) => ({ id: Number(token) }),
  resources: {
    users: resource(User, { fields: ["id", "name"], read: true }),
    labels: resource(Label, { fields: ["id", "name"], read: true }),
    issues: resource(Issue, {
      fields: ["id", "project_id", "assignee_id", "title", "description", "status", "points", "updated_at"],
      relations: { labels: true },
      read: inMyProjects,
    }),
    comments: resource(Comment, {
      fields: ["id", "issue_id", "author_id", "body", "created_at"],
      perPage: false,
      read: (viewer) => ({ issue: inMyProjects(viewer) }),
    }),
  },
  mutations: {
    addIssue: mutation(z.object({ project_id: z.int(), updated_at: z.int() }), async ({ db, viewer, input }) => {
      const issue = { ...input, title: "A new issue", description: PARAGRAPH, status: "open", points: 0 };
      const { identifiers } = await db.insert(Issue, { ...issue, assignee_id: Number(viewer.id) });
      return identifiers[0] as { id: number };
    }),
    addComment: mutation(z.object({ issue_id: z.int(), created_at: z.int() }), async ({ db, viewer, input }) => {
      const { identifiers } = await db.insert(Comment, { ...input, body: PARAGRAPH, author_id: Number(viewer.id) });
      return identifiers[0] as { id: number };
    }),
    removeComments: mutation(z.array(z.int()), async ({ db, input }) => {
      await db.delete(Comment, input);
    }),
    addPoint: mutation(z.object({ id: z.int() }), async ({ db, input: { id } }) => {
      const { points } = await db.findOneByOrFail(Issue, { id });
      await db.update(Issue, id, { points: points + 1 });
    }),
  },
});

export const start = (server: Server, database: string) => serve(app, { server, database, health: false });
