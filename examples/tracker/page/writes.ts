// Every write of the page. Each shows at once, and nothing waits for its answer. Keys are made here, so that a row can
// be edited and given children before the server has heard of it.
import { topPosition, type Role, type Status } from "../constants.ts";
import { reportRefusal } from "./refusals.ts";
import { account, store, type RowOf } from "./store.ts";

type IssueChanges = Partial<Omit<RowOf<"issues">, "id" | "project_id" | "author_id" | "created_at">>;

function send(name: string, write: Promise<unknown>) {
  write.catch((error: unknown) => reportRefusal(error, name));
}

/** The server sets the author and the time itself. These show until it has. */
const newPost = () => ({ id: crypto.randomUUID(), author_id: account!.id, created_at: new Date().toISOString() });

export function addIssue(project_id: string, status: Status, title: string) {
  const blank = { body: "", points: 0, assignee_id: null, position: topPosition() };
  send("issues", store.insert("issues", { ...newPost(), ...blank, project_id, status, title }));
}

export function changeIssue(id: string, changes: IssueChanges) {
  send("issues", store.update("issues", id, changes));
}

export function deleteIssue(id: string) {
  send("issues", store.delete("issues", id));
}

export function addLabel(issue_id: string, label_id: string) {
  send("issue_labels", store.insert("issue_labels", { id: crypto.randomUUID(), issue_id, label_id }));
}

export function removeLabel(issueLabelId: string) {
  send("issue_labels", store.delete("issue_labels", issueLabelId));
}

export function addComment(issue_id: string, body: string) {
  send("comments", store.insert("comments", { ...newPost(), issue_id, body }));
}

export function deleteComment(id: string) {
  send("comments", store.delete("comments", id));
}

/** Gives the new project's key. */
export function createProject(name: string) {
  const input = { id: crypto.randomUUID(), name, member_id: crypto.randomUUID() };
  const write = store.mutate("create_project", input, {
    optimistic(draft) {
      draft.put("projects", { id: input.id, name });
      draft.put("members", { id: input.member_id, project_id: input.id, user_id: account!.id, role: "owner" });
    },
  });
  send("create_project", write);
  return input.id;
}

export function renameProject(id: string, name: string) {
  send("projects", store.update("projects", id, { name }));
}

export function addMember(project_id: string, user_id: string) {
  send("members", store.insert("members", { id: crypto.randomUUID(), project_id, user_id, role: "editor" }));
}

export function changeRole(memberId: string, role: Role) {
  send("members", store.update("members", memberId, { role }));
}

export function removeMember({ id, project_id, user_id }: RowOf<"members">) {
  const write = store.mutate(
    "remove_member",
    { project_id, user_id },
    { optimistic: (draft) => draft.remove("members", id) },
  );
  send("remove_member", write);
}
