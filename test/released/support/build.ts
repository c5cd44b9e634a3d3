// Gets a release's code from the git history, and compiles it once.
import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync } from "node:fs";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import type * as Client from "replenish/client";
import type * as Server from "replenish/server";
import type { Release } from "../releases.ts";

export const root = resolve(import.meta.dirname, "../../..");
export const tsc = join(root, "node_modules/typescript/bin/tsc");

/** Inside node_modules a release finds today's dependencies, and Vitest does not point its imports at today's code. */
const CACHE = join(root, "node_modules/.cache/replenish-releases");

/** One version of the package. A release is given today's types, since it has no others until it is built. */
export interface Library {
  server: typeof Server;
  client: typeof Client;
}

function archiveOf({ version, commit }: Release) {
  const { status, stdout, stderr, error } = spawnSync("git", ["archive", commit], { cwd: root, maxBuffer: 2 ** 28 });
  if (status === 0) return stdout;
  throw new Error(
    `These tests build release ${version} from commit ${commit}, which git cannot read here. ` +
      "In a shallow clone, run `git fetch --unshallow`. A copy with no history cannot run them: use `git clone`. " +
      `(${error?.message ?? String(stderr).trim()})`,
  );
}

/** The folder with a release's source, and its compiled package in dist/. */
export function folderOf(release: Release) {
  const folder = join(CACHE, release.commit);
  if (existsSync(folder)) return folder;

  // Each process builds in a folder of its own and renames it, so none can see half a build.
  const input = archiveOf(release);
  mkdirSync(CACHE, { recursive: true });
  const building = mkdtempSync(join(CACHE, "building-"));
  try {
    execFileSync("tar", ["-xf", "-"], { cwd: building, input });
    execFileSync(process.execPath, [tsc, "-p", "tsconfig.build.json", "--noCheck"], {
      cwd: building,
      stdio: ["ignore", 2, 2],
    });
    renameSync(building, folder);
  } catch (error) {
    const builtByAnother = existsSync(folder);
    if (!builtByAnother) throw error;
  } finally {
    rmSync(building, { recursive: true, force: true });
  }
  return folder;
}

export const readReleased = (release: Release, file: string) => readFileSync(join(folderOf(release), file), "utf8");

/** A release's own `replenish/server` and `replenish/client`. */
export async function libraryOf(release: Release): Promise<Library> {
  const { exports } = JSON.parse(readReleased(release, "package.json"));
  const load = (entry: string) => import(pathToFileURL(join(folderOf(release), exports[entry].default)).href);
  return { server: await load("./server"), client: await load("./client") };
}
