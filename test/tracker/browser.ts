import type { Page } from "playwright-core";
import { buildTrackerPages } from "../../examples/tracker/serve.ts";
import { browse } from "../forum/browser.ts";
import { openTracker } from "./support.ts";

let built: ReturnType<typeof buildTrackerPages> | undefined;

export const trackerWithPages = async () => openTracker({ pages: await (built ??= buildTrackerPages()) });

/** Signs in, and waits for the whole board of Website. */
export async function signIn(page: Page, account: string) {
  await page.getByRole("button", { name: account }).click();
  await page.locator(".card").nth(14).waitFor();
  await page.locator(".totals", { hasText: "pts" }).first().waitFor();
  return page;
}

export const signedIn = async (url: string, account: string, options?: Parameters<typeof browse>[1]) =>
  signIn(await browse(url, options), account);

/** A signed-in browser whose messages to the server can be held back, so that nothing on its page is an answer. */
export async function signedInWithHold(url: string, account: string) {
  const page = await browse(url);
  let held: (() => void)[] | undefined;
  await page.routeWebSocket(/socket\.io/, (socket) => {
    const server = socket.connectToServer();
    socket.onMessage((message) => {
      const isEvent = String(message).startsWith("42");
      if (held && isEvent) held.push(() => server.send(message));
      else server.send(message);
    });
  });
  await signIn(page, account);
  function release() {
    for (const send of held ?? []) send();
    held = undefined;
  }
  return { page, hold: () => void (held = []), release };
}

export const column = (page: Page, name: string) => page.getByRole("region", { name, exact: true });
export const card = (page: Page, title: string) => page.locator(".card", { hasText: title });
export const titlesIn = (page: Page, name: string) => column(page, name).locator(".title").allTextContents();
export const totals = (page: Page) => page.locator(".totals").allTextContents();
export const feedTitles = (page: Page) => page.locator(".feed .title").allTextContents();
export const connection = (page: Page) => page.getByRole("status").textContent();

/** Drags a card with the mouse, to just above another. */
export const dragAbove = (page: Page, title: string, other: string) =>
  card(page, title).dragTo(card(page, other), { sourcePosition: { x: 6, y: 6 }, targetPosition: { x: 40, y: 6 } });

export async function addIssue(page: Page, to: string, title: string) {
  await page.getByRole("button", { name: `Add to ${to}` }).click();
  await page.getByLabel("Issue title").fill(title);
  await page.keyboard.press("Enter");
}

/** Records the titles in each list that matches `selector`, at every change of the DOM. Gives a way to read that. */
export async function recordLists(page: Page, selector: string) {
  const record = await page.evaluateHandle((lists) => {
    const states: string[][][] = [];
    const titles = (list: Element) => Array.from(list.querySelectorAll(".title"), (title) => title.textContent);
    const observer = new MutationObserver(() => states.push(Array.from(document.querySelectorAll(lists), titles)));
    observer.observe(document.body, { childList: true, subtree: true, characterData: true });
    return states;
  }, selector);
  return () => record.jsonValue();
}

/** How many unsent writes the browser has stored for Demo A. */
export const savedWrites = (page: Page) =>
  page.evaluate(
    () =>
      new Promise<number>((resolve) => {
        const opening = indexedDB.open("tracker-a");
        opening.onsuccess = () => {
          const entries = opening.result.transaction("entries").objectStore("entries");
          const counting = entries.count(IDBKeyRange.bound("write/", "write0"));
          counting.onsuccess = () => resolve(counting.result);
          opening.result.close();
        };
      }),
  );
