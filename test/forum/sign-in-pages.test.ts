import { expect } from "vitest";
import { browserTest as test } from "../support/browser.ts";
import { browse, fill, follow, pages, press, sees, signedIn, signUp } from "./browser.ts";
import { mockGitHub } from "./github-mock.ts";
import { smtpServer } from "./smtp.ts";
import { forumWithThread, PASSWORD } from "./support.ts";

test("by keyboard: a password signs in across reloads and tabs, until the session is revoked", async () => {
  const { url, api } = await forumWithThread({ pages: await pages() }, { private: true });
  const page = await browse(`${url}/t/hello`);
  const tab = await page.context().newPage();
  await tab.goto("/t/hello");
  await sees(page, "No such thread");
  await follow(page, "Sign in");
  await page.getByLabel("Username").waitFor();
  for (const text of ["", "owner", PASSWORD]) await page.keyboard.press("Tab").then(() => page.keyboard.type(text));
  await page.keyboard.press("Enter");
  for (const each of [page, tab]) await each.locator("#post-1").waitFor();
  await page.reload();
  await signedIn(page);

  await api("DELETE", "sessions", undefined, await page.evaluate<string>('localStorage["forum.token"]'));
  for (const each of [page, tab]) await sees(each, "No such thread");
});

test("a mailed link confirms an address, signs in elsewhere, and another link unsubscribes", async () => {
  const smtp = await smtpServer();
  await smtp.start();
  const { url, owner, sql } = await forumWithThread({ pages: await pages(), mail: { smtpUrl: smtp.smtpUrl } });
  const lastLink = async () => (await smtp.next()).text!.match(/http\S+/g)!.at(-1)!;
  const address = { "E-mail address": "demo@example.com" };
  const page = await signUp(await browse(url), "demo", address);
  await page.goto(await lastLink());
  await press(page, "Continue");
  await follow(page, "Hello");
  await press(page, "Watch");
  await follow(page, "Your account");
  await expect.poll(() => page.getByLabel("Mail me about new posts").isChecked()).toBe(true);
  await expect.poll(() => sql`SELECT id FROM subscriptions`).toHaveLength(1);
  await press(page, "Sign out");

  await follow(page, "Sign in");
  await fill(page, address);
  await press(page, "Mail me a link");
  const elsewhere = await browse(await lastLink());
  await press(elsewhere, "Continue");
  await signedIn(elsewhere);

  await owner.mutate("create_post", { thread_id: 1, body: "News" });
  await page.goto(await lastLink());
  await press(page, "Unsubscribe");
  await sees(page, "You are unsubscribed.");
  expect(await sql`SELECT username FROM users WHERE NOT wants_mail`).toEqual([{ username: "demo" }]);
});

test("GitHub signs in", async () => {
  const { url } = await forumWithThread({ pages: await pages(), github: (await mockGitHub()).github });
  const page = await browse(`${url}/sign-in`);
  await follow(page, "Sign in with GitHub");
  await page.waitForURL(`${url}/`);
  await follow(page, "Your account");
  await sees(page, "@octo-user");
});

test("a sign-in whose answer is cut short or never comes says so, and can be tried again", async () => {
  const { url } = await forumWithThread({ pages: await pages() });
  const page = await browse(`${url}/sign-in`);
  await fill(page, { Username: "owner", Password: PASSWORD });
  const submit = () => page.getByLabel("Password", { exact: true }).press("Enter");

  await page.route("/api/sessions", (route) => route.fulfill({ status: 201, body: '{"jwt": "cut' }), { times: 1 });
  await submit();
  await sees(page, "the server cannot be reached");

  await page.clock.install();
  await page.route("/api/sessions", () => {}, { times: 1 });
  await Promise.all([page.waitForRequest("/api/sessions"), submit()]);
  await page.clock.fastForward(30_000);
  await sees(page, "the server did not answer in time");

  await submit();
  await signedIn(page);
});
