import { expect } from "vitest";
import { fill, follow, press, sees } from "../forum/browser.ts";
import { browserTest as test } from "../support/browser.ts";
import {
  addIssue,
  card,
  column,
  connection,
  dragAbove,
  feedTitles,
  recordLists,
  savedWrites,
  signedIn,
  signedInWithHold,
  titlesIn,
  totals,
  trackerWithPages,
} from "./browser.ts";

const THEME = "Add a dark theme";
const CHECKOUT = "Checkout forgets the address after a failed payment";
const PRICING = "Redraw the pricing page";
const WEBHOOKS = "Document the payment webhooks";
const TOTALS = ["4 · 18 pts", "4 · 11 pts", "3 · 10 pts", "4 · 11 pts"];
const TOTALS_AFTER_DRAG = ["4 · 18 pts", "3 · 8 pts", "4 · 13 pts", "4 · 11 pts"];

test("P1: a drag shows in one browser before any reply, and then in the other", async () => {
  const { url } = await trackerWithPages();
  const [{ page: first, hold, release }, second] = [
    await signedInWithHold(url, "Demo A"),
    await signedIn(url, "Demo B"),
  ];
  const moved = [CHECKOUT, THEME, PRICING, WEBHOOKS];

  hold();
  await dragAbove(first, THEME, PRICING);
  await expect.poll(() => titlesIn(first, "In progress")).toEqual(moved);
  expect(await titlesIn(first, "To do")).not.toContain(THEME);
  expect(await totals(first)).toEqual(TOTALS_AFTER_DRAG);
  expect(await card(first, THEME).locator(".label, .replies").allTextContents()).toEqual(["design", "feature", " 1"]);
  expect(await totals(second)).toEqual(TOTALS);

  const recorded = await recordLists(first, '[aria-label="In progress"]');
  release();
  await expect.poll(() => titlesIn(second, "In progress")).toEqual(moved);
  await expect.poll(() => connection(first)).toBe("Live");
  for (const page of [first, second]) expect(await totals(page)).toEqual(TOTALS_AFTER_DRAG);
  expect(new Set((await recorded()).map(String))).toEqual(new Set([String(moved)]));

  // The keyboard does the same, and stays on the card.
  await second.getByLabel(`Move ${THEME}`).press("ArrowDown");
  await expect.poll(async () => (await titlesIn(first, "Done"))[0]).toBe(THEME);
  expect(await column(second, "Done").locator(":focus").getAttribute("aria-label")).toBe(`Move ${THEME}`);
});

test("a card that is dragged under a label filter is in its new column before any reply", async () => {
  const { url } = await trackerWithPages();
  const { page, hold } = await signedInWithHold(url, "Demo A");
  await page.getByLabel("Filter by label").selectOption("design");
  await expect.poll(() => page.locator(".card").count()).toBe(4);

  hold();
  await dragAbove(page, THEME, PRICING);
  await expect.poll(() => titlesIn(page, "In progress")).toEqual([THEME, PRICING]);
  expect(await page.locator(".card").count()).toBe(4);
});

test("P6: an issue made, commented on and moved offline is there after a reload, and each write arrives once", async () => {
  const { url, sql } = await trackerWithPages();
  const [first, second] = [await signedIn(url, "Demo A"), await signedIn(url, "Demo B")];
  const title = "Made <b>offline</b>";
  await first.evaluate(async () => void (await navigator.serviceWorker.ready));
  await first.context().setOffline(true);
  await expect.poll(() => connection(first)).toBe("Offline");

  await addIssue(first, "Backlog", title);
  await follow(first, title);
  await fill(first, { "Your comment": "Written on a train" });
  await press(first, "Comment");
  await first.goBack();
  await dragAbove(first, title, PRICING);
  await expect.poll(() => savedWrites(first)).toBe(3);

  await first.reload();
  const moved = [CHECKOUT, title, PRICING, WEBHOOKS];
  await expect.poll(() => titlesIn(first, "In progress")).toEqual(moved);
  await expect.poll(() => connection(first)).toBe("Offline · 3 to send");
  expect(await totals(first)).toEqual(TOTALS.with(2, "4 · 10 pts"));
  expect(await card(first, title).locator(".replies").textContent()).toBe(" 1");
  await follow(first, title);
  await sees(first, "Written on a train");
  expect(await sql`SELECT id FROM issues WHERE title = ${title}`).toEqual([]);

  await first.context().setOffline(false);
  await expect.poll(() => connection(first)).toBe("Live");
  await expect.poll(() => titlesIn(second, "In progress")).toEqual(moved);
  await follow(second, title);
  for (const page of [first, second])
    await expect.poll(() => page.locator(".comments li p").allTextContents()).toEqual(["Written on a train"]);
  // A second insert of the same key would have been refused, and shown here.
  expect(await first.getByRole("alert").count()).toBe(0);
  expect(
    await sql`SELECT status, comments.body FROM issues JOIN comments ON issue_id = issues.id WHERE title = ${title}`,
  ).toEqual([{ status: "doing", body: "Written on a train" }]);
});

test("going back and changing a filter never show an empty list", async () => {
  const { url } = await trackerWithPages();
  const { page, hold, release } = await signedInWithHold(url, "Demo A");
  const columns = await recordLists(page, ".column");
  const screens = await recordLists(page, "main:not(:has(.issue))");

  hold();
  await follow(page, CHECKOUT);
  await sees(page, "Opened by Demo B");
  await page.goBack();
  await expect.poll(() => totals(page)).toEqual(TOTALS);
  expect(await page.locator(".card").count()).toBe(15);
  release();

  await page.getByLabel("Filter by label").selectOption("bug");
  await expect.poll(() => totals(page)).toEqual(["1 · 2 pts", "1 · 2 pts", "1 · 5 pts", "1 · 1 pts"]);
  await expect.poll(() => page.locator(".card").count()).toBe(4);
  await page.getByLabel("Filter by label").selectOption("design");
  await expect.poll(() => titlesIn(page, "In progress")).toEqual([PRICING]);
  await page.getByLabel("Filter by label").selectOption("");
  await expect.poll(() => totals(page)).toEqual(TOTALS);
  expect((await columns()).flat().length).toBeGreaterThan(12);
  expect((await columns()).flat()).not.toContainEqual([]);

  // Only the server can search. It finds "payment" by its stem.
  await fill(page, { Search: "payments" });
  await expect.poll(() => page.locator(".card .title").allTextContents()).toEqual([CHECKOUT, WEBHOOKS]);
  expect((await screens()).flat()).not.toContainEqual([]);

  await follow(page, "All issues");
  await expect.poll(() => feedTitles(page)).toContain(THEME);
  const feeds = await recordLists(page, ".feed");
  await fill(page, { Search: "Korean" });
  await expect.poll(() => feedTitles(page)).toHaveLength(8);
  await follow(page, "Translate the basket into Korean");
  await page.getByLabel("Description").waitFor();
  hold();
  await page.goBack();
  await expect.poll(() => feedTitles(page)).toHaveLength(8);
  expect((await feeds()).flat().length).toBeGreaterThan(1);
  expect((await feeds()).flat()).not.toContainEqual([]);
});

test("P1: scrolling while another browser inserts and deletes leaves no gap or repeat", async () => {
  const { url, sql } = await trackerWithPages();
  const [reader, writer] = [await signedIn(url, "Demo A"), await signedIn(url, "Demo B")];
  const stored = async () => (await sql`SELECT title FROM issues ORDER BY title`).map(({ title }) => title as string);
  const atStart = await stored();
  await follow(reader, "All issues");
  await reader.getByLabel("Order").selectOption("By title");
  await expect.poll(async () => (await feedTitles(reader)).slice(0, 25)).toEqual(atStart.slice(0, 25));
  const recorded = await recordLists(reader, ".feed");

  async function deleteIssue(title: string) {
    const [{ id }] = await sql`SELECT id FROM issues WHERE title = ${title}`;
    await writer.evaluate((path) => history.pushState(null, "", path), `/issues/${id}`);
    await press(writer, "Delete issue");
  }
  async function scrollDown() {
    const before = (await feedTitles(reader)).length;
    await reader.locator(".feed .note").scrollIntoViewIfNeeded();
    await expect.poll(async () => (await feedTitles(reader)).length).toBeGreaterThan(before + 10);
  }

  // Each round writes where two pages meet: two rows go in before that place, and the row at it goes.
  for (let round = 0; round < 3; round++) {
    const [beforeLast, last] = (await feedTitles(reader)).slice(-2);
    await addIssue(writer, "Backlog", `${beforeLast} again`);
    await Promise.all([
      scrollDown(),
      addIssue(writer, "Backlog", `A new issue ${round}`).then(() => deleteIssue(last!)),
    ]);
  }
  await expect.poll(() => connection(writer)).toBe("Live");
  const atEnd = await stored();
  expect(atEnd).toHaveLength(atStart.length + 3);
  await reader.locator(".feed .note").scrollIntoViewIfNeeded();
  await sees(reader, "That is all.");
  await expect.poll(() => feedTitles(reader)).toEqual(atEnd);

  const lasting = atStart.filter((title) => atEnd.includes(title));
  const states = (await recorded()).flat();
  expect(states.length).toBeGreaterThan(5);
  for (const titles of states) {
    expect(titles).toEqual([...new Set(titles)].sort());
    const shown = titles.filter((title) => lasting.includes(title));
    expect(shown).toEqual(lasting.slice(0, Math.max(shown.length, 24)));
  }
});

test("P3: a refused drag goes back, and says why", async () => {
  const { url, sql } = await trackerWithPages();
  const [{ page: editor, hold, release }, owner] = [
    await signedInWithHold(url, "Demo B"),
    await signedIn(url, "Demo A"),
  ];
  const before = await titlesIn(editor, "To do");

  hold();
  await dragAbove(editor, THEME, PRICING);
  await expect.poll(() => totals(editor)).toEqual(TOTALS_AFTER_DRAG);
  await follow(owner, "Members");
  await owner.getByLabel("Role of Demo B").selectOption("guest");
  await sees(editor, "You are a guest here");
  release();

  expect(await editor.getByRole("alert").textContent()).toContain("Only a project's owners and editors can change");
  expect(await titlesIn(editor, "To do")).toEqual(before);
  expect(await titlesIn(editor, "In progress")).not.toContain(THEME);
  expect(await totals(editor)).toEqual(TOTALS);
  expect(await sql`SELECT status FROM issues WHERE title = ${THEME}`).toEqual([{ status: "todo" }]);
});

test("a project made in one browser reaches a new member's phone, with its labels and assignee", async () => {
  const { url } = await trackerWithPages();
  const phone = { viewport: { width: 390, height: 844 }, isMobile: true, hasTouch: true };
  const [owner, member] = [await signedIn(url, "Demo A"), await signedIn(url, "Demo C", phone)];

  await press(owner, "New project");
  await fill(owner, { "Project name": "Garden" });
  await owner.keyboard.press("Enter");
  await owner.getByRole("heading", { name: "Garden" }).waitFor();
  await addIssue(owner, "Backlog", "Plant beans");
  await follow(owner, "Members");
  await press(owner, "Add Demo C");
  await owner.goBack();
  await follow(owner, "Plant beans");
  await press(owner, "feature");
  await owner.getByLabel("Assignee").selectOption("Demo C");

  await follow(member, /Garden/);
  await card(member, "Plant beans").getByRole("img", { name: "Demo C" }).waitFor();
  expect(await card(member, "Plant beans").locator(".label").allTextContents()).toEqual(["feature"]);
  expect(await member.evaluate(() => document.documentElement.scrollWidth)).toBe(390);
  await member.getByLabel("Move Plant beans").selectOption("Done");
  await expect.poll(() => owner.getByLabel("Status").inputValue()).toBe("done");

  await press(member, "Sign out");
  await sees(member, "Choose a demo account");
});
