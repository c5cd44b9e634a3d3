import { FIRST_WRITE_TIME, ISSUES, LABELS, PARAGRAPH, PROJECTS, projectsOf, USERS } from "../data/tracker.ts";
import { seededRandom } from "./numbers.ts";
import { openedBy } from "./tracker-queries.ts";

export interface Write {
  statements: string;
  /** The time in the written row, which no other write has. */
  stamp: number;
  /** The viewers who must get that row. */
  audience: number[];
}

/** The tracker's writes, which are the same in every trial with these viewers. */
export function trackerWrites(viewers: number[]) {
  const random = seededRandom();
  const upTo = (count: number) => 1 + Math.floor(random() * count);
  const membersOf = (project: number) => viewers.filter((user) => projectsOf(user).includes(project));
  const written = new Set<number>();
  let count = 0;
  let lastIssue = ISSUES;

  /** No issue is updated twice, so that no write can hide another from a client. */
  function update(amongLatest: number, change: string, stamp: number) {
    let id: number;
    do id = ISSUES + 1 - upTo(amongLatest);
    while (written.has(id));
    written.add(id);
    return {
      statements: `UPDATE issues SET ${change}, updated_at = ${stamp} WHERE id = ${id}`,
      audience: membersOf(1 + ((id - 1) % PROJECTS)),
    };
  }

  const touch = (stamp: number) => update(ISSUES, "points = points + 1", stamp);
  const changeStatus = (stamp: number) =>
    update(50 * PROJECTS, "status = CASE status WHEN 'open' THEN 'closed' ELSE 'open' END", stamp);

  function addComment(stamp: number) {
    const { issue } = openedBy(viewers[upTo(viewers.length) - 1]!);
    return {
      statements: `INSERT INTO comments (issue_id, author_id, body, created_at) VALUES (${issue}, ${upTo(USERS)}, '${PARAGRAPH}', ${stamp})`,
      audience: viewers.filter((user) => openedBy(user).issue === issue),
    };
  }

  function addIssue(stamp: number) {
    const [id, project, label] = [++lastIssue, upTo(PROJECTS), upTo(LABELS - 1)];
    return {
      statements: `INSERT INTO issues (id, project_id, assignee_id, title, description, status, points, updated_at)
          VALUES (${id}, ${project}, ${upTo(USERS)}, 'Issue ${id}', '${PARAGRAPH}', 'open', 0, ${stamp});
        INSERT INTO issue_labels VALUES (${id}, ${label}), (${id}, ${label + 1})`,
      audience: membersOf(project),
    };
  }

  // Of every twenty writes, ten touch an issue, seven add a comment, two add an issue and one changes a status.
  const others = [
    addComment,
    addComment,
    addIssue,
    addComment,
    changeStatus,
    addComment,
    addComment,
    addIssue,
    addComment,
    addComment,
  ];
  const mix = others.flatMap((other) => [touch, other]);

  return (): Write => {
    const stamp = FIRST_WRITE_TIME + count;
    return { stamp, ...mix[count++ % mix.length]!(stamp) };
  };
}
