import { resolve } from "node:path";
import { defineConfig } from "vitest/config";
import base from "../../vitest.config.ts";

export default defineConfig({
  root: resolve(import.meta.dirname, "../.."),
  resolve: {
    alias: [
      ...(base.resolve!.alias as []),
      { find: /^typeorm$/, replacement: resolve(import.meta.dirname, "node_modules/typeorm/index.mjs") },
    ],
  },
  test: {
    ...base.test,
    projects: undefined,
    name: "legacy",
    include: [
      "test/{server,cli}/**/*.test.ts",
      "test/faults/mutations{.db,-typeorm.db,-sqlite}.test.ts",
      "test/legacy/*.legacy.ts",
    ],
    exclude: ["**/*.pg.test.*", "**/inspector.test.ts", "**/node_modules/**"],
    env: { TEST_DRIVER: "sqlite3" },
    setupFiles: "test/legacy/setup.ts",
  },
});
