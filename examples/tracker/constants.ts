// What the server and the page both need as values.

export const STATUSES = ["backlog", "todo", "doing", "done"] as const;
export type Status = (typeof STATUSES)[number];

export const ROLES = ["owner", "editor", "guest"] as const;
export type Role = (typeof ROLES)[number];

export const DEMO_ACCOUNTS = [
  { id: "a", name: "Demo A", about: "Owns Website and Translations, and edits Mobile app." },
  { id: "b", name: "Demo B", about: "Owns Mobile app, and edits the other two." },
  { id: "c", name: "Demo C", about: "A guest in Website: can comment, but every drag is refused." },
] as const;

/** There are no passwords: a token only names a demo account. */
export const demoToken = (account: string) => `demo:${account}`;

/** A column is sorted by `position`. This one is before that of every card that was placed earlier. */
export const topPosition = (now = Date.now()) => -now / 1000;
