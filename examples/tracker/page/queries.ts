// Queries that several screens need. Equal queries share one watch.
import { account, useQuery, type RowOf } from "./store.ts";

export const useUsers = () => useQuery("users", { sort: ["name"], limit: 1000 }).rows;

export const useLabels = () => useQuery("labels", { sort: ["name"], limit: 1000 }).rows;

export const useProjects = () =>
  useQuery("projects", {
    sort: ["name"],
    limit: 1000,
    aggregate: { open: { count: "issues", where: { status: { ne: "done" } } } },
    include: { members: { sort: ["user_id"], include: { user: true } } },
  });

/** One of the viewer's projects, with their role in it. */
export function useProject(id: string | undefined) {
  const { rows, loading, error } = useProjects();
  const project = rows.find((each) => each.id === id);
  const role = project?.members.find(({ user_id }) => user_id === account?.id)?.role;
  return { project, role, loading, error };
}

/** What a card or a row of the feed shows beside the issue's own fields. */
export const summary = {
  include: { assignee: true, issue_labels: { sort: ["label_id"], include: { label: true } } },
  aggregate: { replies: { count: "comments" } },
} as const;

export interface IssueSummary extends RowOf<"issues"> {
  readonly assignee: RowOf<"users"> | null;
  readonly issue_labels: readonly { readonly id: string; readonly label: RowOf<"labels"> | null }[];
  /** Absent from a row that the client found by itself, until the server has counted. */
  readonly replies?: number;
}
