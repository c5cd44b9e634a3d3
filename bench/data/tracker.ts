// An issue tracker's tables, in the sizes that the workloads need.
import { range } from "../load/numbers.ts";
import type { DataSet } from "./databases.ts";
import { upTo } from "./sql.ts";

export const PROJECTS = 50;
export const USERS = 500;
export const ISSUES = 50_000;
export const LABELS = 20;
export const SENTENCE = "The quick brown fox jumps over the lazy dog, and so on. ";
export const PARAGRAPH = SENTENCE.repeat(3);
/** Times are integers. The rows of a data set are all older than this, and a workload's writes count up from it. */
export const FIRST_WRITE_TIME = 1_800_000_000;

interface Size {
  projects: number;
  users: number;
  projectsOf: (user: number) => number[];
  issues: number;
  /** As SQL, the project of issue `n`, where the first is the oldest. By default the projects take turns. */
  project?: string;
  description: string;
  /** Whether each issue has two labels. */
  labelled: boolean;
  /** How many there are, and as SQL which issue comment `n` is on. */
  comments?: { count: number; issue: string };
}

function statements(postgres: boolean, size: Size) {
  const {
    projects,
    users,
    projectsOf,
    issues,
    description,
    labelled,
    comments,
    project = `1 + (n - 1) % ${projects}`,
  } = size;
  const id = `id ${postgres ? "serial" : "integer"} PRIMARY KEY`;
  const old = FIRST_WRITE_TIME - 10_000_000;
  const members = range(users, 1).flatMap((user) => projectsOf(user).map((each) => `(${each}, ${user})`));
  // PostgreSQL checks a foreign key far sooner for a whole table than row by row. SQLite cannot add one later.
  const foreignKeys: string[] = [];
  function reference(table: string, column: string, target: string) {
    if (!postgres) return `${column} integer NOT NULL REFERENCES ${target}`;
    foreignKeys.push(`ALTER TABLE ${table} ADD FOREIGN KEY (${column}) REFERENCES ${target};`);
    return `${column} integer NOT NULL`;
  }
  const addLabels = `INSERT INTO issue_labels
    SELECT id, 1 + id % ${LABELS} FROM issues UNION ALL SELECT id, 1 + (id + 7) % ${LABELS} FROM issues;`;
  const addComments =
    comments &&
    `INSERT INTO comments (issue_id, author_id, body, created_at)
      SELECT ${comments.issue}, 1 + (n + n / ${ISSUES}) % ${users}, '${PARAGRAPH}', ${old} + n FROM ${upTo(comments.count)};`;
  return `
    CREATE TABLE users (${id}, name text NOT NULL);
    CREATE TABLE projects (${id}, name text NOT NULL);
    CREATE TABLE labels (${id}, name text NOT NULL);
    CREATE TABLE members (${reference("members", "project_id", "projects")}, ${reference("members", "user_id", "users")},
      PRIMARY KEY (project_id, user_id));
    CREATE TABLE issues (${id}, ${reference("issues", "project_id", "projects")}, ${reference("issues", "assignee_id", "users")},
      title text NOT NULL, description text NOT NULL, status text NOT NULL, points integer NOT NULL, updated_at integer NOT NULL);
    CREATE TABLE issue_labels (${reference("issue_labels", "issue_id", "issues")}, ${reference("issue_labels", "label_id", "labels")},
      PRIMARY KEY (issue_id, label_id));
    CREATE TABLE comments (${id}, ${reference("comments", "issue_id", "issues")}, ${reference("comments", "author_id", "users")},
      body text NOT NULL, created_at integer NOT NULL);
    INSERT INTO users (name) SELECT 'User ' || n FROM ${upTo(users)};
    INSERT INTO projects (name) SELECT 'Project ' || n FROM ${upTo(projects)};
    INSERT INTO labels (name) SELECT 'Label ' || n FROM ${upTo(LABELS)};
    INSERT INTO members VALUES ${members.join()};
    INSERT INTO issues (project_id, assignee_id, title, description, status, points, updated_at)
      SELECT ${project}, 1 + (n * 31 + n / ${projects}) % ${users}, 'Issue ' || n, '${description}',
        CASE WHEN (n / ${projects}) % 3 = 0 THEN 'closed' ELSE 'open' END, 0, ${old} + n FROM ${upTo(issues)};
    ${labelled ? addLabels : ""}
    ${addComments ?? ""}
    CREATE INDEX members_by_user ON members (user_id, project_id);
    CREATE INDEX issues_by_time ON issues (updated_at, id);
    CREATE INDEX issues_by_project ON issues (project_id, updated_at, id);
    CREATE INDEX issues_by_status ON issues (project_id, status, updated_at, id);
    CREATE INDEX issues_by_assignee ON issues (assignee_id);
    CREATE INDEX issue_labels_by_label ON issue_labels (label_id, issue_id);
    CREATE INDEX comments_by_issue ON comments (issue_id, id);
    CREATE INDEX comments_by_author ON comments (author_id);
    ${foreignKeys.join("\n")}`;
}

const dataSet = (name: string, size: Size): DataSet => ({
  name,
  app: "tracker",
  statements: (postgres) => statements(postgres, size),
});

/** Five different projects, and other ones for each user. */
export function projectsOf(user: number) {
  const step = 1 + Math.floor((user - 1) / PROJECTS);
  return range(5).map((i) => 1 + ((user + i * step) % PROJECTS));
}

/** The `n`th issue of one of a user's projects. */
export const issueOf = (user: number, n: number) =>
  projectsOf(user)[Math.floor(n / (ISSUES / PROJECTS)) % 5]! + PROJECTS * (n % (ISSUES / PROJECTS));

export const trackerData = dataSet("tracker", {
  projects: PROJECTS,
  users: USERS,
  projectsOf,
  issues: ISSUES,
  description: PARAGRAPH,
  labelled: true,
  comments: { count: 200_000, issue: `1 + (n - 1) % ${ISSUES}` },
});

/** Each of 1,000 users is alone in the project with the same id, and in one of ten teams' projects, which have the latest issues. */
export const feedsData = dataSet("feeds", {
  projects: 1010,
  users: 1000,
  projectsOf: (user) => [user, 1001 + (user % 10)],
  issues: ISSUES,
  project: "CASE WHEN n <= 40000 THEN 1 + n % 1000 ELSE 1001 + n % 10 END",
  description: PARAGRAPH,
  labelled: false,
});

/** By the number of comments that they have. */
export const ISSUE_WITH = { 5000: 1, 50: 2 };

export const listsData = dataSet("lists", {
  projects: 1,
  users: USERS,
  projectsOf: () => [1],
  issues: 2,
  description: PARAGRAPH,
  labelled: false,
  comments: { count: 5050, issue: `CASE WHEN n <= 5000 THEN ${ISSUE_WITH[5000]} ELSE ${ISSUE_WITH[50]} END` },
});

/** Every user may read all of the issues, through five projects. */
export const issuesData = (issues: number) =>
  dataSet(`issues_${issues}`, {
    projects: 5,
    users: 10,
    projectsOf: () => range(5, 1),
    issues,
    description: SENTENCE,
    labelled: false,
  });
