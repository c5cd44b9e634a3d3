import { randomUUID } from "node:crypto";
import { connect } from "replenish/client";
import { firstValueFrom } from "rxjs";
import { expect, onTestFinished, test } from "vitest";
import { demoToken } from "../../examples/tracker/constants.ts";
import { openTracker } from "./support.ts";

function storeOf(url: string, account?: string) {
  const store = connect(url, { token: account && demoToken(account) });
  onTestFinished(() => store.close());
  return store;
}

const outcome = (write: Promise<unknown>) =>
  write.then(
    () => "ok",
    ({ reason }) => reason,
  );

test("P3: each role reads and writes only what it may", async () => {
  const { url, sql } = await openTracker();
  const [owner, editor, guest] = [storeOf(url, "a"), storeOf(url, "b"), storeOf(url, "c")];
  const [{ id: project_id }] = await sql`SELECT id FROM projects WHERE name = 'Website'`;
  const [{ id: closed }] = await sql`SELECT id FROM projects WHERE name = 'Mobile app'`;
  const [{ id: hidden }] = await sql`SELECT id FROM issues WHERE project_id = ${closed}`;
  const members = await sql`SELECT id FROM members WHERE project_id = ${project_id} ORDER BY user_id`;
  const row = (fields: object) => ({ id: randomUUID(), ...fields });
  const newIssue = (more = {}) => row({ project_id, title: " Parcels ", status: "todo", position: 0, ...more });
  const issue = newIssue({ author_id: "a", assignee_id: "c" });
  const comment = row({ issue_id: issue.id, body: "Hello" });
  const label = row({ issue_id: issue.id, label_id: "bug" });

  const count = async (store, search?: string) =>
    (await firstValueFrom<any>(store.watch("issues", search ? { search } : {}))).total_count;
  expect([await count(owner), await count(guest), await count(storeOf(url))]).toEqual([117, 15, 0]);

  await editor.insert("issues", issue);
  await editor.insert("issue_labels", label);
  await guest.insert("comments", comment);
  expect(await sql`SELECT title, author_id FROM issues WHERE id = ${issue.id}`).toEqual([
    { title: "Parcels", author_id: "b" },
  ]);
  expect([await count(owner, "parcel"), await count(guest, "parcel")]).toEqual([2, 1]);

  const refusals = [
    ["forbidden", () => guest.insert("issues", newIssue())],
    ["forbidden", () => guest.update("issues", issue.id, { status: "done" })],
    ["forbidden", () => guest.delete("issues", issue.id)],
    ["forbidden", () => guest.delete("issue_labels", label.id)],
    ["not_found", () => guest.update("issues", hidden, { status: "done" })],
    ["invalid", () => guest.insert("comments", row({ issue_id: hidden, body: "Hello" }))],
    ["invalid", () => guest.insert("members", row({ project_id: closed, user_id: "c", role: "owner" }))],
    ["forbidden", () => editor.delete("comments", comment.id)],
    ["forbidden", () => editor.update("members", members[1].id, { role: "owner" })],
    ["forbidden", () => editor.update("projects", project_id, { name: "Mine" })],
    ["forbidden", () => editor.mutate("remove_member", { project_id, user_id: "c" })],
    ["invalid", () => editor.update("issues", issue.id, { project_id: closed })],
    ["invalid", () => editor.update("issues", issue.id, { status: "lost" })],
    ["invalid", () => editor.update("issues", hidden, { assignee_id: "c" })],
    ["forbidden", () => owner.update("members", members[0].id, { role: "guest" })],
    ["forbidden", () => owner.mutate("remove_member", { project_id, user_id: "a" })],
  ] as const;
  for (const [reason, write] of refusals) expect(await outcome(write()), String(write)).toBe(reason);

  await owner.mutate("remove_member", { project_id, user_id: "c" });
  expect(await sql`SELECT assignee_id FROM issues WHERE id = ${issue.id}`).toEqual([{ assignee_id: null }]);
  expect(await count(guest)).toBe(0);
  await editor.delete("issues", issue.id);
  expect(await sql`SELECT id FROM comments WHERE id = ${comment.id}`).toEqual([]);
});

test("a second start keeps what the first stored, and adds no demo content", async () => {
  const { server, database } = await openTracker();
  await server.mutate(
    "create_project",
    { id: randomUUID(), name: "Kept", member_id: randomUUID() },
    { viewer: { id: "a" } },
  );
  await server.close();

  const { url } = await openTracker({ database });
  const store = storeOf(url, "a");
  const { rows } = await firstValueFrom(store.watch("projects", { sort: ["name"] }));
  expect(rows.map(({ name }) => name)).toEqual(["Kept", "Mobile app", "Translations", "Website"]);
  expect((await firstValueFrom(store.watch("issues", { search: "payments" }))).total_count).toBe(2);
});
