import { connect } from "replenish/client";
import { serve } from "replenish/server";
import { expect, onTestFinished, test } from "vitest";
import { forumApp, type ForumApp } from "../../examples/forum/app/index.ts";
import { migrations } from "../../examples/forum/data/migrations.ts";
import { connectSql, newDatabase } from "../support/database.ts";

async function privateThread() {
  const database = await newDatabase();
  const app = forumApp((token) => ({ id: Number(token) }));
  const server = await serve(app, { database, migrations, port: 0, signals: false });
  onTestFinished(() => server.close());
  const sql = await connectSql(database);
  await sql`INSERT INTO users (username, name) VALUES ('owner', 'Owner'), ('guest', 'Guest')`;
  const [owner, guest] = ["1", "2"].map((token) => connect<ForumApp>(server.url, { token }));
  onTestFinished(async () => void (await Promise.all([owner.close(), guest.close()])));
  await owner.mutate("create_category", { title: "Staff", private: true });
  await owner.mutate("create_thread", { category_id: 1, title: "2026", body: "**Hi**" });
  return { sql, owner, guest };
}

test("P5: a private thread is read and written by members only", async () => {
  const { owner, guest } = await privateThread();
  expect(await guest.fetch({ posts: [1] })).toEqual({ posts: [] });
  await expect(guest.mutate("create_post", { thread_id: 1, body: "x" })).rejects.toMatchObject({ reason: "invalid" });
  await owner.mutate("add_member", { category_id: 1, username: " Guest " });
  await expect.poll(() => guest.get("posts", 1)?.body).toBe("**Hi**");
  expect(await guest.mutate("create_post", { thread_id: 1, body: "x" })).toEqual({ id: 2 });
  await expect(guest.mutate("delete_thread", { id: 1 })).rejects.toMatchObject({ reason: "forbidden" });
  await owner.mutate("remove_member", { category_id: 1, username: "guest" });
  await expect.poll(() => guest.all("posts")).toEqual([]);
});

test("P2: body_html follows a body written by plain SQL, sanitized", async () => {
  const { sql, owner } = await privateThread();
  const { threads, posts } = await owner.fetch({ threads: ["no-2026"], posts: [1] });
  expect(threads[0].inserted_at).toMatch(/^\d{4}-.+Z$/);
  expect(posts[0]).toMatchObject({ body_html: "<p><strong>Hi</strong></p>\n", oembeds: [] });
  await sql`UPDATE posts SET format = 'html', body = '<b>Yo</b><script>x</script>'`;
  await expect.poll(() => owner.get("posts", 1)?.body_html).toBe("<b>Yo</b>");
});
