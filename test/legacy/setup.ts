// Makes each test file run as in an app that has TypeORM 0.3 and sqlite3, and no better-sqlite3.
import { createRequire } from "node:module";
import { afterAll, expect } from "vitest";

const require = createRequire(import.meta.url);

// TypeORM would find the repository's better-sqlite3, two folders up.
const { PlatformTools } = require("typeorm/platform/PlatformTools.js");
const load = PlatformTools.load.bind(PlatformTools);
PlatformTools.load = (name: string) => {
  if (name === "better-sqlite3") throw new Error("not installed");
  return load(name);
};

afterAll(() => {
  const loaded = Object.keys(require.cache).map((path) => path.replaceAll("\\", "/"));
  expect(loaded.filter((path) => path.includes("/node_modules/better-sqlite3/"))).toEqual([]);
  expect(loaded.filter((path) => path.includes("/node_modules/typeorm/") && !path.includes("/legacy/"))).toEqual([]);
});
