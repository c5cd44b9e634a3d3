import type { ServerResponse } from "node:http";
import { expect, test } from "vitest";
import { mockGitHub } from "./github-mock.ts";
import { loggedErrors, openForum } from "./support.ts";

async function withGitHub(settings = {}) {
  const { account, faults, github } = await mockGitHub();
  const forum = await openForum({ github: { ...github, ...settings } });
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
  return { ...forum, account, faults, signIn };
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

const OUTAGES: Record<string, (response: ServerResponse) => unknown> = {
  "hangs up": (response) => response.destroy(),
  "answers 503": (response) => response.writeHead(503).end('{"error": "down"}'),
  "limits the rate": (response) => response.writeHead(403, { "x-ratelimit-remaining": "0" }).end("{}"),
  "shows a page": (response) => response.end("<h1>Back soon</h1>"),
  "never answers": () => {},
  "never finishes": (response) => response.write("{"),
};

test.each(["/login/oauth/access_token", "/user", "/user/emails"])(
  "while GitHub's %s is down or slow, a sign-in is unavailable",
  async (path) => {
    const log = loggedErrors();
    const { signIn, faults, sql } = await withGitHub({ timeoutMs: 300 });
    for (const [outage, fault] of Object.entries(OUTAGES)) {
      faults.set(path, fault);
      expect(await signIn(), outage).toMatchObject({ status: 503, reason: "unavailable" });
    }
    expect(await sql`SELECT id FROM users`).toEqual([]);
    expect(log()).toContain(path);
  },
);

test("a token that GitHub has revoked is refused", async () => {
  const { signIn, faults } = await withGitHub();
  faults.set("/user", (response) => response.writeHead(401).end('{"message": "Bad credentials"}'));
  expect((await signIn()).status).toBe(401);
});

test("a wrong client secret is the server's mistake, and is logged", async () => {
  const log = loggedErrors();
  const { signIn } = await withGitHub({ clientSecret: "mistyped" });
  expect(await signIn()).toMatchObject({ status: 500, reason: "internal" });
  expect(log()).toMatch(/incorrect_client_credentials.*GITHUB_CLIENT_SECRET/);
});

test("unconfigured, GitHub is not offered", async () => {
  const { api } = await openForum();
  expect([await api("GET", "ways-in"), (await api("GET", "github")).status]).toEqual([
    { status: 200, github: false },
    404,
  ]);
});
