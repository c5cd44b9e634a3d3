import { Link, useLocation } from "wouter";
import { topPosition, type Status } from "../../constants.ts";
import { Missing, StatusOptions, Time, Waiting } from "../parts/bits.tsx";
import { Comments } from "../parts/comments.tsx";
import { LiveText } from "../parts/fields.tsx";
import { useLabels, useProject } from "../queries.ts";
import { useQuery, type RowOf } from "../store.ts";
import { addLabel, changeIssue, deleteIssue, removeLabel } from "../writes.ts";

const POINTS = [0, 1, 2, 3, 5, 8, 13];

type Issue = RowOf<"issues"> & { readonly issue_labels: readonly RowOf<"issue_labels">[] };

function LabelPicker({ issue }: { issue: Issue }) {
  return (
    <div className="label-picker" role="group" aria-label="Labels">
      {useLabels().map(({ id, name, color }) => {
        const applied = issue.issue_labels.find(({ label_id }) => label_id === id);
        return (
          <button
            key={id}
            className={`label ${color}`}
            aria-pressed={applied !== undefined}
            onClick={() => (applied ? removeLabel(applied.id) : addLabel(issue.id, id))}
          >
            {name}
          </button>
        );
      })}
    </div>
  );
}

function Properties({ issue }: { issue: Issue }) {
  const [, navigate] = useLocation();
  const { project } = useProject(issue.project_id);
  const { id } = issue;
  function remove() {
    if (!confirm("Delete this issue and its comments?")) return;
    navigate(`/projects/${issue.project_id}`, { replace: true });
    deleteIssue(id);
  }
  return (
    <div className="properties">
      <label htmlFor="status">Status</label>
      <select
        id="status"
        value={issue.status}
        onChange={({ target }) => changeIssue(id, { status: target.value as Status, position: topPosition() })}
      >
        <StatusOptions />
      </select>
      <label htmlFor="assignee">Assignee</label>
      <select
        id="assignee"
        value={issue.assignee_id ?? ""}
        onChange={({ target }) => changeIssue(id, { assignee_id: target.value || null })}
      >
        <option value="">Nobody</option>
        {project?.members.map(({ user_id, user }) => (
          <option key={user_id} value={user_id}>
            {user?.name}
          </option>
        ))}
      </select>
      <label htmlFor="points">Points</label>
      <select
        id="points"
        value={issue.points}
        onChange={({ target }) => changeIssue(id, { points: Number(target.value) })}
      >
        {[...new Set([...POINTS, issue.points])].map((points) => (
          <option key={points}>{points}</option>
        ))}
      </select>
      <span>Labels</span>
      <LabelPicker issue={issue} />
      <button className="danger" onClick={remove}>
        Delete issue
      </button>
    </div>
  );
}

export function IssueScreen({ id }: { id: string }) {
  // The board has this row already, so `local` shows it with no wait, and offline.
  const { rows, complete, error } = useQuery(
    "issues",
    { where: { id }, limit: 1, include: { project: true, author: true, issue_labels: true } },
    { local: true },
  );
  const [issue] = rows;
  if (!issue) return complete ? <Missing what="issue" /> : <Waiting error={error} />;
  return (
    <>
      <header className="toolbar">
        <Link href={`/projects/${issue.project_id}`} className="back">
          ← {issue.project?.name}
        </Link>
      </header>
      <article className="issue">
        <div>
          <LiveText label="Title" value={issue.title} maxLength={200} onSave={(title) => changeIssue(id, { title })} />
          <p className="byline">
            Opened by {issue.author?.name} on <Time at={issue.created_at} />
          </p>
          <LiveText
            label="Description"
            multiline
            value={issue.body}
            maxLength={10_000}
            onSave={(body) => changeIssue(id, { body })}
          />
        </div>
        <Properties issue={issue} />
        <Comments issue_id={id} />
      </article>
    </>
  );
}
