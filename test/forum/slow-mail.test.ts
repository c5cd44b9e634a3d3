import { setTimeout } from "node:timers/promises";
import { expect, test } from "vitest";
import { forumWithSmtp } from "./smtp.ts";

// A socket's time limit runs on a clock that cannot be faked, so this takes its full time, and runs on one database.
test("a mail server that takes 16 seconds to accept a mail gets it once", async () => {
  const { queue, waiting, smtp } = await forumWithSmtp((stage) => (stage === "DATA" ? setTimeout(16_000) : undefined));
  await queue("a");
  await expect.poll(waiting, { timeout: 25_000, interval: 250 }).toEqual([]);
  expect(smtp.received).toHaveLength(1);
});
