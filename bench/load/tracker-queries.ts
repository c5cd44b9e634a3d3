// What the tracker's viewers watch, and what the database says that they must have.
import type { Sql } from "../data/sql.ts";
import { issueOf, projectsOf } from "../data/tracker.ts";
import type { Query, Row } from "./viewer.ts";

const LATEST = { sort: ["-updated_at", "-id"], limit: 50 };
const LATEST_SQL = "ORDER BY updated_at DESC, id DESC LIMIT 50";
const WITH_AUTHORS = { sort: ["id"], include: { author: true as const } };

/** The project and the issue that a user has open. */
export const openedBy = (user: number) => ({
  user,
  project: projectsOf(user)[0]!,
  issue: issueOf(user, (user * 13) % 1000),
});

export const queries = {
  feed: (): Query => ({ resource: "issues", ...LATEST }),
  board: (project_id: number): Query => ({
    resource: "issues",
    where: { project_id, status: "open" },
    ...LATEST,
    include: { assignee: true, labels: { sort: ["id"] } },
  }),
  issue: (id: number): Query => ({ resource: "issues", where: { id }, limit: 1, include: { comments: WITH_AUTHORS } }),
  comments: (issue_id: number): Query => ({ resource: "comments", where: { issue_id }, ...WITH_AUTHORS }),
};

/** The same queries' rows from plain SQL, for a user who may read them. */
export class Stored {
  readonly #sql: Sql;
  #users: Promise<Map<unknown, Row>> | undefined;

  constructor(sql: Sql) {
    this.#sql = sql;
  }

  feed(user: number) {
    return this.#sql.select<Row>(
      `SELECT * FROM issues WHERE project_id IN (SELECT project_id FROM members WHERE user_id = ${user}) ${LATEST_SQL}`,
    );
  }

  async board(project: number) {
    const issues = await this.#sql.select<Row>(
      `SELECT * FROM issues WHERE project_id = ${project} AND status = 'open' ${LATEST_SQL}`,
    );
    const labels = await this.#sql.select<Row>(
      `SELECT issue_id, id, name FROM issue_labels JOIN labels ON id = label_id
       WHERE issue_id IN (${issues.map(({ id }) => id).join()}) ORDER BY id`,
    );
    const users = await this.#allUsers();
    return issues.map((issue) => ({
      ...issue,
      assignee: users.get(issue.assignee_id),
      labels: labels.filter(({ issue_id }) => issue_id === issue.id).map(({ id, name }) => ({ id, name })),
    }));
  }

  async issue(id: number) {
    const [issue] = await this.#sql.select<Row>(`SELECT * FROM issues WHERE id = ${id}`);
    return [{ ...issue!, comments: await this.comments(id) }];
  }

  async comments(issue: number) {
    const comments = await this.#sql.select<Row>(`SELECT * FROM comments WHERE issue_id = ${issue} ORDER BY id`);
    const users = await this.#allUsers();
    return comments.map((comment) => ({ ...comment, author: users.get(comment.author_id) }));
  }

  #allUsers() {
    this.#users ??= this.#sql
      .select<Row>("SELECT * FROM users")
      .then((rows) => new Map(rows.map((row) => [row.id, row])));
    return this.#users;
  }
}
