// Tells the user why a write was undone.
import { ReplenishError } from "replenish/client";
import { BehaviorSubject } from "rxjs";

const EDITORS_ONLY = "Only a project's owners and editors can change its issues.";
const OWNERS_ONLY = "Only a project's owners can change its name and members.";

/** The server says that a rule failed. What the rule means is for the app to say. By the start of the write's name. */
const RULES: Record<string, string> = {
  issues: EDITORS_ONLY,
  issue_labels: EDITORS_ONLY,
  projects: OWNERS_ONLY,
  members: OWNERS_ONLY,
  remove_member: OWNERS_ONLY,
};

function explain(error: unknown, write: string) {
  if (!(error instanceof ReplenishError)) return String(error);
  if (error.reason === "forbidden") return RULES[write.split(".")[0]!] ?? error.message;
  if (error.reason === "not_found") return "It was deleted, or you have left its project.";
  const problems = Object.entries(error.errors ?? {}).map(([field, messages]) => `${field} ${messages.join(", ")}`);
  return problems.join("; ") || error.message;
}

export const refusals = new BehaviorSubject<readonly string[]>([]);

export function reportRefusal(error: unknown, write: string) {
  const reason = explain(error, write);
  if (!refusals.value.includes(reason)) refusals.next([...refusals.value, reason]);
}

export function dismiss(reason: string) {
  refusals.next(refusals.value.filter((other) => other !== reason));
}
