import { memo } from "react";
import { isPending } from "replenish/client";
import { Link } from "wouter";
import { topPosition, type Status } from "../../constants.ts";
import type { IssueSummary } from "../queries.ts";
import { changeIssue } from "../writes.ts";
import { Avatar, Icon, Labels, Replies, StatusOptions } from "./bits.tsx";

/** The type of a dragged card's data, which is the issue's key. */
export const DRAGGED_ISSUE = "application/x-tracker-issue";

/** A card that changes column is a new element, so it has to take the keyboard's focus again. */
let movedByMenu: { id: string; status: Status } | undefined;

function MoveMenu({ issue: { id, title, status } }: { issue: IssueSummary }) {
  function keepFocus(menu: HTMLSelectElement | null) {
    if (!menu || movedByMenu?.id !== id || movedByMenu.status !== status) return;
    movedByMenu = undefined;
    menu.focus();
  }
  return (
    <span className="move-menu">
      <Icon name="move" />
      <select
        ref={keepFocus}
        aria-label={`Move ${title}`}
        title="Move to another column"
        value={status}
        onChange={(event) => {
          movedByMenu = { id, status: event.target.value as Status };
          changeIssue(id, { status: movedByMenu.status, position: topPosition() });
        }}
      >
        <StatusOptions />
      </select>
    </span>
  );
}

export const Card = memo(function Card({ issue, dropAbove }: { issue: IssueSummary; dropAbove: boolean }) {
  return (
    <li
      className={dropAbove ? "card drop-above" : "card"}
      aria-busy={isPending(issue)}
      draggable
      onDragStart={({ dataTransfer }) => {
        dataTransfer.setData(DRAGGED_ISSUE, issue.id);
        dataTransfer.effectAllowed = "move";
      }}
    >
      <Link href={`/issues/${issue.id}`} className="title" draggable={false}>
        {issue.title}
      </Link>
      <MoveMenu issue={issue} />
      <footer>
        <Labels issue={issue} />
        <span className="figures">
          <Replies count={issue.replies} />
          {issue.points > 0 && (
            <span className="points" title="Points">
              {issue.points}
            </span>
          )}
          <Avatar user={issue.assignee} />
        </span>
      </footer>
    </li>
  );
});
