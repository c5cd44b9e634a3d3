import type { EntityManager } from "typeorm";
import { slugOf } from "./names.ts";

const USERS = { replenish: "Replenish", "tour-bot": "Tour Bot" };

/** By category, then by thread: its posts, which the two users write in turn. */
const CONTENT: Record<string, Record<string, string[]>> = {
  "Start here": {
    "What is this forum made of?": [
      "One process and one SQLite file. Each page asks for rows, and the server keeps them current:\n\n```ts\nconst { rows } = useTopic(`threads:${id}`);\n```",
      "The forum has no code that tells anyone about a change. Triggers note each commit, and the server works out who must hear of it.",
    ],
    "Open this page in two windows": [
      "Everything here is live. Put two windows side by side, **sign up** in one, and reply below. The other shows you typing, and then your post.",
      "A write need not come through the app. Run this in the project's folder, and watch the title above:\n\n```sh\nsqlite3 forum.sqlite \"UPDATE threads SET title = 'Changed by plain SQL' WHERE id = 2\"\n```",
      "Now stop the server, and write a reply anyway. It shows at once as *pending*, and is stored exactly once when the server is back.",
    ],
  },
  "Things to try": {
    "Search while someone posts": [
      "A category's list is a live query. Type a search, then start a matching thread in another window: it appears in its place, and the count follows.",
    ],
    "Make a category private": [
      "Create a private category on the front page, and add a second account as a member.",
      "Then remove that member. Its threads leave their screen in the same commit.",
    ],
    "Ask in GraphQL": [
      "The same rows, under the same rules, are at `/graphql`:\n\n```graphql\n{ threads { title posts { body } } }\n```",
    ],
  },
  Sandbox: { "Say anything": ["This thread is for trying **Markdown**, edits and deletes."] },
};

/** Names tables and columns itself, as a migration must: the entities will move on. */
export async function addDemoContent(db: EntityManager) {
  async function insert(table: string, row: Record<string, string | number>) {
    const places = Object.keys(row).map((column) => `:${column}`);
    const text = `INSERT INTO ${table} (${Object.keys(row).join()}) VALUES (${places.join()})`;
    await db.query(...db.dataSource.driver.escapeQueryWithParameters(text, row));
    const [{ id }] = await db.query<[{ id: number }]>(`SELECT max(id) AS id FROM ${table}`);
    return id;
  }

  const users: number[] = [];
  for (const [username, name] of Object.entries(USERS)) users.push(await insert("users", { username, name }));
  for (const [title, threads] of Object.entries(CONTENT)) {
    const category_id = await insert("categories", { title, slug: slugOf(title) });
    for (const [title, posts] of Object.entries(threads)) {
      const thread_id = await insert("threads", { title, slug: slugOf(title), category_id, author_id: users[0]! });
      for (const [i, body] of posts.entries()) await insert("posts", { body, thread_id, user_id: users[i % 2]! });
    }
  }
}
