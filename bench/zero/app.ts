// The tracker's schema, rule and queries for Zero. Node 22 runs this folder's files as they are.
import {
  createBuilder,
  createSchema,
  defineQueriesWithType,
  defineQuery,
  number,
  relationships,
  string,
  table,
} from "@rocicorp/zero";

const users = table("users").columns({ id: number(), name: string() }).primaryKey("id");
const labels = table("labels").columns({ id: number(), name: string() }).primaryKey("id");
const members = table("members")
  .columns({ project_id: number(), user_id: number() })
  .primaryKey("project_id", "user_id");
const issueLabels = table("issue_labels")
  .columns({ issue_id: number(), label_id: number() })
  .primaryKey("issue_id", "label_id");
const issues = table("issues")
  .columns({
    id: number(),
    project_id: number(),
    assignee_id: number(),
    title: string(),
    description: string(),
    status: string(),
    points: number(),
    updated_at: number(),
  })
  .primaryKey("id");
const comments = table("comments")
  .columns({ id: number(), issue_id: number(), author_id: number(), body: string(), created_at: number() })
  .primaryKey("id");

export const schema = createSchema({
  tables: [users, labels, members, issueLabels, issues, comments],
  relationships: [
    relationships(issues, ({ one, many }) => ({
      // Not by way of the project, which would be one more join and more rows to sync.
      members: many({ sourceField: ["project_id"], destField: ["project_id"], destSchema: members }),
      assignee: one({ sourceField: ["assignee_id"], destField: ["id"], destSchema: users }),
      comments: many({ sourceField: ["id"], destField: ["issue_id"], destSchema: comments }),
      labels: many(
        { sourceField: ["id"], destField: ["issue_id"], destSchema: issueLabels },
        { sourceField: ["label_id"], destField: ["id"], destSchema: labels },
      ),
    })),
    relationships(comments, ({ one }) => ({
      author: one({ sourceField: ["author_id"], destField: ["id"], destSchema: users }),
    })),
  ],
});

type Input<Args> = { ctx: { user: number }; args: Args };

const zql = createBuilder(schema);

/** With this hint a write costs Zero a little less CPU than with the join that its planner chooses. */
const readable = (user: number) =>
  zql.issues.whereExists("members", (member) => member.where("user_id", user), { flip: false });
const latest = (user: number) => readable(user).orderBy("updated_at", "desc").orderBy("id", "desc").limit(50);

export const queries = defineQueriesWithType<typeof schema>()({
  feed: defineQuery(({ ctx }: Input<undefined>) => latest(ctx.user)),
  board: defineQuery(({ ctx, args }: Input<number>) =>
    latest(ctx.user).where("project_id", args).where("status", "open").related("assignee").related("labels"),
  ),
  issue: defineQuery(({ ctx, args }: Input<number>) =>
    readable(ctx.user)
      .where("id", args)
      .related("comments", (comment) => comment.orderBy("id", "asc").related("author")),
  ),
});
