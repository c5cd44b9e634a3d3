import { expect, test } from "vitest";
import { CommitRate } from "../../server/database/postgres/commit-rate.ts";

test.each([
  [300, 100, true],
  [50, 100, false],
  [5, 1, false],
])("P8: after %i commits in %i ms, polling waits: %s", (commits, ms, waits) => {
  const rate = new CommitRate();
  // In the future, so that the wait cannot have run out on a slow machine.
  const start = performance.now() + 60_000;
  rate.note(1000n, start);
  rate.note(1000n + BigInt(commits), start + ms);
  expect(rate.isGathering).toBe(waits);
});
