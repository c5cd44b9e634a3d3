import type { Page } from "playwright-core";
import { expect, onTestFinished } from "vitest";
import { buildPages } from "../../examples/pages.ts";
import { newProfile } from "../support/browser.ts";
import { PASSWORD } from "./support.ts";

let built: ReturnType<typeof buildPages> | undefined;
export const pages = () => (built ??= buildPages(`${import.meta.dirname}/../../examples/forum/page`));

/** A browser of its own at `url`. The test fails if a page throws, breaks its policy, or opens an alert. */
export async function browse(url: string, options?: Parameters<typeof newProfile>[0]) {
  const profile = await newProfile({ baseURL: url, ...options });
  await profile.route(
    (asked) => asked.hostname !== "127.0.0.1",
    (route) => route.abort(),
  );
  const page = await profile.newPage();
  const faults: string[] = [];
  page.on("pageerror", ({ message }) => faults.push(message));
  page.on("console", (message) => message.text().includes("Content Security Policy") && faults.push(message.text()));
  page.on("dialog", (dialog) => void (dialog.type() === "alert" && faults.push("alert"), dialog.accept()));
  onTestFinished(() => expect(faults).toEqual([]));
  await page.goto(url);
  return page;
}

export const press = (page: Page, name: string) => page.getByRole("button", { name, exact: true }).click();
export const follow = (page: Page, name: string | RegExp) =>
  page.getByRole("link", { name, exact: true }).first().click();
export const sees = (page: Page, text: string | RegExp) => page.getByText(text).first().waitFor();
export const signedIn = (page: Page) => page.getByRole("link", { name: "Your account" }).waitFor();

export async function fill(page: Page, fields: Record<string, string>) {
  for (const [label, value] of Object.entries(fields)) await page.getByLabel(label, { exact: true }).fill(value);
}

/** Signs up, and is then back on the same page. */
export async function signUp(page: Page, Username: string, more = {}) {
  await follow(page, "Sign in");
  await follow(page, "Sign up");
  await fill(page, { Username, Password: PASSWORD, ...more });
  await press(page, "Create account");
  await signedIn(page);
  await page.waitForURL((url) => url.pathname !== "/sign-up");
  return page;
}

export async function reply(page: Page, text: string) {
  await fill(page, { "Your reply": text });
  await press(page, "Post");
}
