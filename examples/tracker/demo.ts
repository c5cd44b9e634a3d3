import { randomUUID } from "node:crypto";
import type { EntityManager } from "typeorm";
import { Comment, Issue, IssueLabel, Label, Member, Project, User } from "./app/entities.ts";
import { DEMO_ACCOUNTS, topPosition, type Role, type Status } from "./constants.ts";

const HOUR_MS = 3_600_000;

const LABEL_COLORS = { bug: "red", feature: "violet", design: "pink", docs: "blue", speed: "amber", text: "green" };

interface DemoIssue {
  title: string;
  status: Status;
  points: number;
  labels: (keyof typeof LABEL_COLORS)[];
  assignee?: string;
  body?: string;
  comments?: [author: string, body: string][];
}

const issue = (status: Status, points: number, title: string, labels: DemoIssue["labels"], more = {}): DemoIssue => ({
  status,
  points,
  title,
  labels,
  ...more,
});

const website = [
  issue("doing", 5, "Checkout forgets the address after a failed payment", ["bug"], {
    assignee: "a",
    body: "Pay with a declined card, then go back. The delivery address is empty, and has to be typed again.",
    comments: [
      ["c", "It happens on a phone too."],
      ["a", "The form is rebuilt when the payment fails. I will keep its values in the session."],
      ["b", "Please keep the voucher code as well."],
    ],
  }),
  issue("todo", 3, "Add a dark theme", ["feature", "design"], {
    assignee: "b",
    body: "Follow the system's setting, with a switch in the footer.",
    comments: [["c", "The logo needs a light version for this."]],
  }),
  issue("backlog", 8, "Let customers export their orders", ["feature"], { body: "As CSV, with one line per item." }),
  issue("done", 2, "Serve images in modern formats", ["speed"], { assignee: "b" }),
  issue("doing", 3, "Redraw the pricing page", ["design"], {
    assignee: "b",
    comments: [
      ["b", "The first draft has three plans side by side."],
      ["a", "Can the yearly price come first?"],
    ],
  }),
  issue("todo", 2, "Search ignores accents in product names", ["bug"], {
    assignee: "a",
    body: "Searching for café finds nothing.",
  }),
  issue("backlog", 3, "Write a guide to returns", ["docs"]),
  issue("done", 1, "Fix the broken link in the footer", ["bug"], { assignee: "a", comments: [["c", "Works for me."]] }),
  issue("todo", 5, "Load reviews after the rest of the page", ["speed"]),
  issue("backlog", 5, "Sign in with a passkey", ["feature"], { comments: [["b", "Keep passwords as a second way."]] }),
  issue("doing", 2, "Document the payment webhooks", ["docs"], { assignee: "a" }),
  issue("done", 3, "Show delivery dates in the basket", ["feature", "design"], { assignee: "b" }),
  issue("todo", 1, "Shorten the order confirmation mail", ["text"], { assignee: "b" }),
  issue("backlog", 2, "The menu covers the basket on small screens", ["bug", "design"]),
  issue("done", 5, "Cache the product list", ["speed"], { assignee: "a" }),
];

const mobileApp = [
  issue("doing", 8, "Keep the basket while offline", ["feature"], { assignee: "b" }),
  issue("todo", 3, "Crash when the camera is refused", ["bug"], { assignee: "a", body: "Open the barcode scanner." }),
  issue("todo", 2, "Draw an icon for tablets", ["design"]),
  issue("backlog", 5, "Notify when a parcel is on its way", ["feature"]),
  issue("backlog", 3, "Start in under a second", ["speed"]),
  issue("done", 1, "Write the store listing", ["text"], { assignee: "b" }),
];

const PAGES = ["home page", "basket", "checkout", "help centre", "receipts", "settings", "newsletter", "size guide"];
const LANGUAGES = "Czech Danish Dutch Finnish French German Greek Italian Japanese Korean Polish Spanish".split(" ");

/** Enough issues to scroll through. */
const translations = LANGUAGES.flatMap((language, n) =>
  PAGES.map((page, m) => {
    const status = (["backlog", "todo", "doing"] as const)[n] ?? "done";
    const assignee = status === "backlog" ? undefined : m % 2 ? "a" : "b";
    return issue(status, 1 + (m % 3), `Translate the ${page} into ${language}`, ["text"], { assignee });
  }),
);

const PROJECTS: { name: string; roles: Record<string, Role>; issues: DemoIssue[] }[] = [
  { name: "Website", roles: { a: "owner", b: "editor", c: "guest" }, issues: website },
  { name: "Mobile app", roles: { a: "editor", b: "owner" }, issues: mobileApp },
  { name: "Translations", roles: { a: "owner", b: "editor" }, issues: translations },
];

/** Fills a database that has no users yet. */
export async function addDemoContent(db: EntityManager) {
  if (await db.exists(User)) return;
  const users = DEMO_ACCOUNTS.map(({ id, name }) => ({ id, name }));
  const labels = Object.entries(LABEL_COLORS).map(([name, color]) => ({ id: name, name, color }));
  await db.insert(User, users);
  await db.insert(Label, labels);

  let time = Date.now();
  for (const { name, roles, issues } of PROJECTS) {
    const project_id = randomUUID();
    await db.insert(Project, { id: project_id, name });
    for (const [user_id, role] of Object.entries(roles))
      await db.insert(Member, { id: randomUUID(), project_id, user_id, role });

    for (const { labels, assignee, comments = [], ...fields } of issues) {
      time -= 5 * HOUR_MS;
      const issue_id = randomUUID();
      await db.insert(Issue, {
        ...fields,
        id: issue_id,
        project_id,
        author_id: assignee === "a" ? "b" : "a",
        assignee_id: assignee ?? null,
        position: topPosition(time),
        created_at: new Date(time),
      });
      for (const label_id of labels) await db.insert(IssueLabel, { id: randomUUID(), issue_id, label_id });
      for (const [n, [author_id, body]] of comments.entries()) {
        const created_at = new Date(time + (n + 1) * HOUR_MS);
        await db.insert(Comment, { id: randomUUID(), issue_id, author_id, body, created_at });
      }
    }
  }
}
