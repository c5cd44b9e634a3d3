import { firstValueFrom } from "rxjs";
import { expect, test } from "vitest";
import { record } from "../client/support/store.ts";
import { forumWithThread } from "./support.ts";

const reason = (write: Promise<unknown>) =>
  write.then(
    () => "accepted",
    (error) => error.reason,
  );

test("P5: a private thread is read and written by members only", async () => {
  const { owner, signUp } = await forumWithThread({}, { private: true });
  const guest = await signUp("guest");
  expect(await guest.fetch({ posts: [1], thread_authors: [1], members: [1] })).toEqual({
    posts: [],
    thread_authors: [],
    members: [],
  });
  for (const id of [1, 99]) {
    await expect(guest.mutate("create_post", { thread_id: id, body: "x" })).rejects.toMatchObject({
      errors: { thread_id: ["does not exist"] },
    });
    expect(await reason(guest.mutate("create_thread", { category_id: id, title: "x", body: "x" }))).toBe("invalid");
    expect(await reason(guest.mutate("add_member", { category_id: id, username: "guest" }))).toBe("invalid");
    expect(await reason(guest.mutate("edit_post", { id, body: "x" }))).toBe("not_found");
  }
  await owner.mutate("add_member", { category_id: 1, username: " Guest " });
  await expect.poll(() => guest.get("posts", 1)?.body).toBe("**Hi**");
  expect(await guest.mutate("create_post", { thread_id: 1, body: "x" })).toEqual({ id: 2 });
  expect(await reason(guest.mutate("remove_member", { category_id: 1, username: "owner" }))).toBe("forbidden");
  await owner.mutate("remove_member", { category_id: 1, username: "guest" });
  await expect.poll(() => guest.all("posts")).toEqual([]);
  expect(await reason(guest.mutate("edit_post", { id: 2, body: "y" }))).toBe("not_found");
});

test("only authors edit or delete, and ids are not used again", async () => {
  const { owner, signUp, store, sql } = await forumWithThread();
  const guest = await signUp("guest");
  expect(await reason(store().mutate("create_post", { thread_id: 1, body: "x" }))).toBe("unauthorized");
  expect(await reason(guest.mutate("edit_post", { id: 1, body: "x" }))).toBe("forbidden");
  for (const name of ["delete_post", "delete_thread"] as const)
    expect(await reason(guest.mutate(name, { id: 1 }))).toBe("forbidden");

  await guest.mutate("create_post", { thread_id: 1, body: "x", user_id: owner.id } as any);
  await guest.mutate("edit_post", { id: 2, body: "y" });
  expect((await guest.fetch({ posts: [2] })).posts).toMatchObject([{ body: "y", user_id: guest.id }]);
  await guest.mutate("delete_post", { id: 2 });
  expect(await guest.mutate("create_post", { thread_id: 1, body: "z" })).toEqual({ id: 3 });
  await expect(sql`DELETE FROM categories`).rejects.toThrow(/foreign key/i);
  await owner.mutate("delete_thread", { id: 1 });
  expect(await sql`SELECT id FROM posts`).toEqual([]);
});

test("P3: a thread and its first post are stored together or not at all", async () => {
  const { owner, sql } = await forumWithThread();
  await sql`CREATE UNIQUE INDEX one_each ON posts (body)`;
  expect(await reason(owner.mutate("create_thread", { category_id: 1, title: "Again", body: "**Hi**" }))).toBe(
    "invalid",
  );
  await expect(owner.mutate("create_thread", { category_id: 1, title: " ", body: "" })).rejects.toMatchObject({
    errors: { title: ["can't be blank"], body: ["can't be blank"] },
  });
  expect(await sql`SELECT id FROM threads`).toEqual([{ id: 1 }]);
});

test("slugs are unique and never all digits", async () => {
  const { owner, sql } = await forumWithThread();
  for (const title of ["Hello!", "2026", "Été à Paris", "???"])
    await owner.mutate("create_thread", { category_id: 1, title, body: "x" });
  const slugs = (await sql`SELECT slug FROM threads ORDER BY id`).map(({ slug }) => slug);
  expect(slugs).toEqual(["hello", "hello-2", "no-2026", "été-à-paris", "untitled"]);
});

test("P2: a plain INSERT works, exactly the published fields leave, and HTML is sanitized", async () => {
  const { sql, store } = await forumWithThread();
  const reader = store();
  const { users, threads } = await reader.fetch({ users: ["owner"], threads: ["hello"], posts: [2] });
  const stamps = ["id", "inserted_at", "updated_at"];
  expect(Object.keys(users[0])).toEqual([...stamps, "username", "name", "avatar_url"]);
  expect(Object.keys(threads[0])).toEqual([...stamps, "title", "slug", "category_id"]);
  await sql`INSERT INTO posts (body, thread_id, user_id) VALUES ('<i>a</i> [b](javascript:c)', 1, 1)`;
  await expect
    .poll(() => reader.get("posts", 2))
    .toMatchObject({ body_html: "<p>&lt;i&gt;a&lt;/i&gt; [b](javascript:c)</p>\n", oembeds: [] });
  await sql`UPDATE posts SET format = 'html', body = '<b onclick="x">Yo</b><script>x</script><a href="javascript:x">z</a>'`;
  await expect.poll(() => reader.get("posts", 2)?.body_html).toBe('<b>Yo</b><a rel="nofollow ugc noopener">z</a>');
});

test("the topics give a category's threads, a thread's posts, a user's posts, and the front page", async () => {
  const { owner, store } = await forumWithThread();
  const reader = store();
  const latest = record(reader.topic("categories:1"));
  await owner.mutate("create_thread", { category_id: 1, title: "Second", body: "b" });
  await owner.mutate("create_post", { thread_id: 1, body: "c" });
  await expect.poll(() => latest.last()?.rows.map(({ id }) => id)).toEqual([1, 2]);
  const rows = async (name: any) => ((await firstValueFrom(reader.topic(name))) as any).rows;
  expect(await rows("threads:1")).toMatchObject([{ id: 1, user: { name: "owner" } }, { id: 3 }]);
  expect(await rows("users:1")).toMatchObject([{ id: 3 }, { id: 2, thread: { title: "Second" } }, { id: 1 }]);
  expect(await rows("home")).toMatchObject([{ title: "General", threads: [{ id: 1 }, { id: 2 }] }]);
  await expect(rows("threads:99")).rejects.toMatchObject({ reason: "not_found" });
});
