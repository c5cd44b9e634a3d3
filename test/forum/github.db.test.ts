import { expect, test } from "vitest";
import { mockGitHub } from "./github-mock.ts";
import { openForum } from "./support.ts";

async function withGitHub() {
  const { account, github } = await mockGitHub();
  const forum = await openForum({ github });
  /** Follows the redirects as a browser would. */
  async function signIn(tamper = {}) {
    const start = await fetch(`${forum.url}/api/github`, { redirect: "manual" });
    const back = await fetch(start.headers.get("location")!, { redirect: "manual" });
    const given = { ...Object.fromEntries(new URL(back.headers.get("location")!).searchParams), ...tamper };
    const headers = { cookie: start.headers.get("set-cookie")!.split(";")[0]!, ...tamper };
    const response = await fetch(`${forum.url}/api/sessions/github`, {
      method: "POST",
      headers,
      body: JSON.stringify(given),
    });
    return { status: response.status, ...((await response.json()) as any) };
  }
  return { ...forum, account, signIn };
}

test("GitHub makes an account under a free name, and finds it again after a rename", async () => {
  const { signUp, signIn, account } = await withGitHub();
  await signUp("octo-user");
  expect(await signIn()).toMatchObject({ status: 201, user: { id: 2, username: "octo-user-2", name: "Octo-User" } });
  account.login = "renamed";
  expect((await signIn()).user.id).toBe(2);
});

test.each([{ state: "forged" }, { cookie: "" }, { code: "wrong" }])("a sign-in with %o is refused", async (tamper) => {
  const { signIn, sql } = await withGitHub();
  expect((await signIn(tamper)).status).toBe(401);
  expect(await sql`SELECT id FROM users`).toEqual([]);
});

test.each([
  [true, true, 1],
  [false, true, 2],
  [true, false, 2],
])("an address verified by GitHub (%s) and confirmed here (%s) leads to user %i", async (verified, confirmed, id) => {
  const { signIn, sql, account } = await withGitHub();
  await sql`INSERT INTO users (username, name, email, email_confirmed) VALUES ('demo', 'Demo', 'demo@example.com', ${confirmed})`;
  account.emails = [{ email: "Demo@example.com", primary: true, verified }];
  expect((await signIn()).user.id).toBe(id);
});

test("unconfigured, GitHub is not offered", async () => {
  const { api } = await openForum();
  expect([await api("GET", "ways-in"), (await api("GET", "github")).status]).toEqual([
    { status: 200, github: false },
    404,
  ]);
});
