import type { Reporter, TestModule } from "vitest/node";

/** In CI a skipped test is a failure: it means that something that the tests need was not installed. */
export const noSkips: Reporter = {
  onTestRunEnd(modules: readonly TestModule[]) {
    const skipped = modules.flatMap((module) => [...module.children.allTests("skipped")]);
    for (const test of skipped) console.error(`skipped in CI: ${test.fullName}`);
    if (skipped.length > 0) process.exitCode = 1;
  },
};
