import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import tsconfig from "../../../tsconfig.json" with { type: "json" };
import type { Release } from "../releases.ts";
import { folderOf, readReleased, root } from "./build.ts";

/** The names under which a release's entries are imported, such as `replenish/server`, each with its declarations. */
export function entriesOf(release: Release) {
  return Object.entries<any>(JSON.parse(readReleased(release, "package.json")).exports)
    .filter(([, target]) => target.types)
    .map(([path, target]) => ({ name: path.replace(".", "replenish"), types: join(folderOf(release), target.types) }));
}

/**
 * A user's project with these files and folders of a release in it. To tsx and tsc, `replenish/server` is today's
 * code there, and `released/server` is the release's declarations. It is gone after the test.
 */
export function projectWith(release: Release, ...files: string[]) {
  mkdirSync(join(root, ".scratch"), { recursive: true });
  const folder = mkdtempSync(join(root, ".scratch", "released-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  for (const file of files) cpSync(join(folderOf(release), file), join(folder, file), { recursive: true });

  const paths = Object.fromEntries([
    ...Object.entries(tsconfig.compilerOptions.paths).map(([name, [file]]) => [name, [join(root, file!)]]),
    ...entriesOf(release).map(({ name, types }) => [name.replace("replenish", "released"), [types]]),
  ]);
  const compilerOptions = { ...JSON.parse(readReleased(release, "tsconfig.json")).compilerOptions, paths };
  writeFileSync(join(folder, "tsconfig.json"), JSON.stringify({ compilerOptions }));
  writeFileSync(join(folder, "package.json"), JSON.stringify({ type: "module" }));
  return folder;
}
