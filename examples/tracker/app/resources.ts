import { resource, type Filter, type Viewer } from "replenish/server";
import { z } from "zod";
import { ROLES, STATUSES } from "../constants.ts";
import { Comment, Issue, IssueLabel, Label, Member, Project, User } from "./entities.ts";

const joined = (viewer?: Viewer): Filter<Project> => ({ members: { some: { user_id: viewer?.id } } });
const owned = (viewer?: Viewer): Filter<Project> => ({ members: { some: { user_id: viewer?.id, role: "owner" } } });
const editable = (viewer?: Viewer): Filter<Project> => ({
  members: { some: { user_id: viewer?.id, role: { in: ["owner", "editor"] } } },
});

const signedIn = (viewer?: Viewer) => viewer !== undefined;
const inJoinedProject = (viewer?: Viewer) => ({ project: joined(viewer) });
const inEditableProject = (viewer?: Viewer) => ({ project: editable(viewer) });
const onReadableIssue = (viewer?: Viewer) => ({ issue: inJoinedProject(viewer) });
const onEditableIssue = (viewer?: Viewer) => ({ issue: inEditableProject(viewer) });
const byViewerNow = (viewer: Viewer) => ({ author_id: viewer.id, created_at: new Date() });

const id = z.uuid();
const role = z.enum(ROLES);
export const projectName = z.string().trim().min(1, "can't be blank").max(60);
const issueFields = z.object({
  title: z.string().trim().min(1, "can't be blank").max(200),
  body: z.string().max(10_000).optional(),
  status: z.enum(STATUSES),
  points: z.int().min(0).max(100).optional(),
  position: z.number(),
});

const issueContent = ["title", "body", "status", "points", "position", "assignee_id"] as const;
const issueColumns = ["id", "project_id", "author_id", "created_at", ...issueContent] as const;
const memberColumns = ["id", "role", "project_id", "user_id"] as const;
const issueLabelColumns = ["id", "issue_id", "label_id"] as const;
const commentColumns = ["id", "body", "issue_id", "author_id", "created_at"] as const;

export const resources = {
  users: resource(User, { fields: ["id", "name"], read: signedIn }),

  labels: resource(Label, { fields: ["id", "name", "color"], read: signedIn }),

  projects: resource(Project, {
    fields: ["id", "name"],
    read: joined,
    write: { update: { fields: ["name"], allow: owned, validate: z.object({ name: projectName }) } },
  }),

  members: resource(Member, {
    fields: memberColumns,
    read: inJoinedProject,
    write: {
      insert: {
        fields: memberColumns,
        // `allow` is checked after an insert. Without `ne`, anyone could join as an owner, and so be allowed to.
        allow: (viewer) => ({ project: owned(viewer), user_id: { ne: viewer?.id } }),
        validate: z.object({ id, role }),
      },
      update: {
        fields: ["role"],
        // Nobody changes their own role, so a project always has an owner.
        allow: (viewer) => ({ project: owned(viewer), user_id: { ne: viewer?.id } }),
        validate: z.object({ role }),
      },
    },
  }),

  issues: resource(Issue, {
    fields: issueColumns,
    search: { fullText: ["title", "body"], language: "english" },
    read: inJoinedProject,
    write: {
      insert: {
        fields: issueColumns,
        set: byViewerNow,
        allow: inEditableProject,
        validate: issueFields.extend({ id }),
      },
      update: { fields: issueContent, allow: inEditableProject, validate: issueFields.partial() },
      delete: { allow: inEditableProject },
    },
  }),

  issue_labels: resource(IssueLabel, {
    fields: issueLabelColumns,
    read: onReadableIssue,
    write: {
      insert: { fields: issueLabelColumns, allow: onEditableIssue, validate: z.object({ id }) },
      delete: { allow: onEditableIssue },
    },
  }),

  comments: resource(Comment, {
    fields: commentColumns,
    read: onReadableIssue,
    write: {
      insert: {
        fields: commentColumns,
        set: byViewerNow,
        allow: onReadableIssue,
        validate: z.object({ id, body: z.string().trim().min(1, "can't be blank").max(10_000) }),
      },
      delete: { allow: (viewer) => ({ author_id: viewer?.id }) },
    },
  }),
};
