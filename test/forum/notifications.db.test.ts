import { expect, test } from "vitest";
import { record } from "../client/support/store.ts";
import { smtpServer } from "./smtp.ts";
import { forumWithThread, openForum } from "./support.ts";

/** A private thread. Its owner has a confirmed address, and `writer` is a second member. */
async function withMail() {
  const smtp = await smtpServer();
  const forum = await forumWithThread({ mail: { smtpUrl: smtp.smtpUrl } }, { private: true });
  async function member(username: string, confirmed = true) {
    const user = await forum.signUp(username);
    await forum.sql`UPDATE users SET email = ${`${username}@example.com`}, email_confirmed = ${confirmed} WHERE id = ${user.id}`;
    await forum.owner.mutate("add_member", { category_id: 1, username });
    return user;
  }
  await forum.sql`UPDATE users SET email = 'owner@example.com', email_confirmed = TRUE`;
  const writer = await member("writer");
  const post = (body = "News") => writer.mutate("create_post", { thread_id: 1, body });
  const sent = () => expect.poll(() => forum.sql`SELECT id FROM outbox`).toEqual([]);
  return { ...forum, smtp, member, post, sent };
}

test("a post notifies posters and watchers, but not its author, the muted, or those who may no longer read it", async () => {
  const { owner, smtp, member, post, sent, sql } = await withMail();
  await smtp.start();
  const watchers = [await member("watcher"), await member("unconfirmed", false), await member("removed")];
  await member("lurker");
  for (const watcher of watchers) await watcher.mutate("watch_thread", { thread_id: 1, watching: true });
  await owner.mutate("remove_member", { category_id: 1, username: "removed" });
  const inbox = record(owner.watch("notifications", {}));

  await post();
  await sent();
  expect(smtp.received.flatMap(({ recipients }) => recipients).sort()).toEqual([
    "owner@example.com",
    "watcher@example.com",
  ]);
  const notified = await sql`SELECT username FROM notifications JOIN users ON users.id = user_id ORDER BY username`;
  expect(notified.map(({ username }) => username)).toEqual(["owner", "unconfirmed", "watcher"]);
  await expect.poll(() => inbox.last()?.rows).toMatchObject([{ post_id: 2, seen: false }]);

  await owner.mutate("watch_thread", { thread_id: 1, watching: false });
  await post();
  await owner.mutate("see_notifications", { up_to: 99 });
  expect(inbox.last().rows).toMatchObject([{ post_id: 2, seen: true }]);
});

test("a mail has text and HTML in which users' text stays text, a link to the post, and a way to unsubscribe", async () => {
  const { url, api, smtp, post, sent, sql } = await withMail();
  await smtp.start();
  await sql`UPDATE threads SET title = ${"<b>T</b>\r\nBcc: other@example.com"}`;
  await sql`UPDATE users SET name = '<img src=x>' WHERE username = 'writer'`;
  await post("**Bold** <script>x</script>");
  const { text, html, headers, headerLines, recipients } = await smtp.next();
  expect([recipients, headers.has("bcc")]).toEqual([["owner@example.com"], false]);
  for (const part of [text, html]) expect(part).toContain(`${url}/t/hello#post-2`);
  expect(html).toContain("<strong>Bold</strong> &lt;script&gt;");
  expect(html).not.toMatch(/<(b|img|script)\b/);

  const path = /\/api\/(.+)>/.exec(headerLines.find(({ key }) => key === "list-unsubscribe")!.line)![1]!;
  await api("GET", path);
  expect((await api("POST", path.replace("/1.", "/2."))).status).toBe(404);
  await post();
  await smtp.next();
  expect((await api("POST", path)).status).toBe(200);
  await post();
  await sent();
  expect(smtp.received).toEqual([]);
});

test("P6: mail waits out a dead mail server and a restart, and two servers send each one once", async () => {
  const { smtp, post, sent, sql, close, database, mail } = await withMail();
  for (let i = 0; i < 12; i++) await post(`Post ${i}`);
  await expect.poll(() => sql`SELECT id FROM outbox WHERE attempts < 2`).toEqual([]);
  await close();
  await smtp.start();
  await sql`UPDATE outbox SET due_at = ${Date.now() + 3_600_000}`;
  await Promise.all([1, 2].map(() => openForum({ database, mail: { ...mail, retryMs: 1 } })));
  await sql`UPDATE outbox SET due_at = 0`;
  await sent();
  const bodies = smtp.received.map(({ text }) => /Post \d+/.exec(text!)![0]);
  expect([bodies.length, new Set(bodies).size]).toEqual([12, 12]);
});

test("P5: a mail that has waited is not sent to a member who was removed meanwhile", async () => {
  const { owner, smtp, member, post, sent } = await withMail();
  const watcher = await member("watcher");
  await watcher.mutate("watch_thread", { thread_id: 1, watching: true });
  const inbox = record(watcher.watch("notifications", {}));
  await post();
  await expect.poll(() => inbox.last()?.total_count).toBe(1);
  await owner.mutate("remove_member", { category_id: 1, username: "watcher" });
  await expect.poll(() => inbox.last().total_count).toBe(0);
  await smtp.start();
  await sent();
  expect(smtp.received.map(({ recipients }) => recipients)).toEqual([["owner@example.com"]]);
});
