import { resolve } from "node:path";
import { defineConfig } from "vitest/config";
import { noSkips } from "./test/support/no-skips.ts";
import tsconfig from "./tsconfig.json" with { type: "json" };

const entries = Object.entries(tsconfig.compilerOptions.paths).map(([find, [file]]) => ({
  find,
  replacement: resolve(import.meta.dirname, file!),
}));

export default defineConfig({
  // Without the second alias, graphql is loaded twice: once as ESM and once as CommonJS.
  resolve: { alias: [...entries, { find: /^graphql$/, replacement: "graphql/index.js" }] },
  test: {
    reporters: process.env.CI ? ["default", noSkips] : ["default"],
    // Loading TypeORM anew for each file would take longer than most files' tests.
    isolate: false,
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { poll: { timeout: 15_000, interval: 10 } },
    projects: [
      {
        extends: true,
        test: {
          name: "sqlite",
          include: ["test/**/*.test.{ts,tsx}"],
          exclude: ["**/*.pg.test.*", "**/node_modules/**"],
        },
      },
      {
        extends: true,
        test: {
          name: "postgres",
          include: ["test/**/*.{db,pg}.test.{ts,tsx}"],
          env: { TEST_DIALECT: "postgres" },
          globalSetup: "test/support/postgres-setup.ts",
        },
      },
    ],
  },
});
