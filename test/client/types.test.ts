import { spawnSync } from "node:child_process";
import { expect, test } from "vitest";

test("a wrong resource, field, sort, include or input does not compile, and the right ones do", () => {
  const tsc = ["node_modules/typescript/bin/tsc", "-p", "test/client/fixtures"];
  const { stdout, status } = spawnSync(process.execPath, tsc, { encoding: "utf8" });
  expect({ stdout, status }).toEqual({ stdout: "", status: 0 });
});
