import { Link } from "wouter";
import { STATUSES, type Status } from "../../constants.ts";
import type { IssueSummary } from "../queries.ts";
import { useStatus, type RowOf } from "../store.ts";

export const STATUS_NAMES: Record<Status, string> = {
  backlog: "Backlog",
  todo: "To do",
  doing: "In progress",
  done: "Done",
};

const ICONS = {
  board: "M2.5 2.5h4v11h-4zM9.5 2.5h4v7h-4z",
  feed: "M2.5 4h11M2.5 8h11M2.5 12h7",
  comment: "M2.5 3h11v8h-6l-3 2.5V11h-2z",
  move: "M2.5 5.5h11L11 3M13.5 10.5h-11L5 13",
  plus: "M8 3v10M3 8h10",
  close: "M4 4l8 8M12 4l-8 8",
};

export function Icon({ name }: { name: keyof typeof ICONS }) {
  return (
    <svg className="icon" viewBox="0 0 16 16" aria-hidden>
      <path d={ICONS[name]} />
    </svg>
  );
}

export function StatusOptions() {
  return STATUSES.map((status) => (
    <option key={status} value={status}>
      {STATUS_NAMES[status]}
    </option>
  ));
}

export function StatusMark({ status }: { status: Status }) {
  return <span className={`status-mark ${status}`} title={STATUS_NAMES[status]} />;
}

export function Avatar({ user }: { user: RowOf<"users"> | null | undefined }) {
  if (!user) return null;
  return (
    <span className="avatar" data-user={user.id} role="img" aria-label={user.name} title={user.name}>
      {user.name.split(" ").at(-1)?.[0]}
    </span>
  );
}

export function Labels({ issue }: { issue: IssueSummary }) {
  return issue.issue_labels.map(
    ({ id, label }) =>
      label && (
        <span key={id} className={`label ${label.color}`}>
          {label.name}
        </span>
      ),
  );
}

export function Replies({ count }: { count: number | undefined }) {
  if (!count) return null;
  return (
    <span className="replies" title="Comments">
      <Icon name="comment" /> {count}
    </span>
  );
}

export function Time({ at }: { at: string }) {
  const date = new Date(at);
  return (
    <time dateTime={at} title={date.toLocaleString()}>
      {date.toLocaleDateString("en", { month: "short", day: "numeric" })}
    </time>
  );
}

/** Stands in for data that has not come. */
export function Waiting({ error }: { error?: Error }) {
  const offline = useStatus() === "offline";
  return <p className="note">{error?.message ?? (offline ? "This loads when you are online again." : "Loading…")}</p>;
}

export function Missing({ what }: { what: string }) {
  return (
    <p className="note">
      There is no such {what}, or you cannot see it. <Link href="/">Go to your projects</Link>
    </p>
  );
}
