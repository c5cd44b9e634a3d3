import { expect } from "vitest";
import { browse, press, sees } from "../forum/browser.ts";
import { browserTest as test } from "../support/browser.ts";
import { newDatabase } from "../support/database.ts";
import { launchServer } from "../support/process.ts";

test("two browsers share a public list and its count, and not a private one", async () => {
  const { url } = await launchServer(["npm", "run", "todos"], { TODOS_FILE: await newDatabase(), PORT: "0" });
  const [first, second] = [await browse(url), await browse(url)];
  await press(first, "New public list");
  for (const text of ["Milk", "Eggs"]) {
    await first.getByLabel("New task").fill(text);
    await first.keyboard.press("Enter");
    await sees(second, text);
  }
  await sees(second, "2 left");
  await second.getByLabel("Milk").click();
  await sees(first, "1 left");

  await press(first, "New private list");
  await press(first, "New public list");
  await expect
    .poll(() => first.locator("h2").allTextContents())
    .toEqual(["List A 1 left", "List B (private) 0 left", "List C 0 left"]);
  await expect.poll(() => second.locator("h2").allTextContents()).toEqual(["List A 1 left", "List C 0 left"]);
});
