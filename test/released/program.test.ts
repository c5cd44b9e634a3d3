// Programs that were written against a release, on today's package.
import { spawnSync } from "node:child_process";
import { cpSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import manifest from "../../package.json" with { type: "json" };
import { start } from "../package/install.ts";
import { connectSql } from "../support/database.ts";
import { script } from "../support/process.ts";
import { releases } from "./releases.ts";
import { readReleased, tsc } from "./support/build.ts";
import { projectWith } from "./support/project.ts";

describe.each(releases)("a program written against $version", (release) => {
  const exported = Object.entries<{ values: string[]; types: string[] }>(
    JSON.parse(readReleased(release, "test/package/exports.json")),
  );

  test("P2: the README's server and client run", async () => {
    const folder = projectWith(release, "examples/readme");
    const url = await start(folder, script("examples/readme/server.ts"), { PORT: "0" }).url();
    const client = start(folder, script("examples/readme/client.ts"), { PORT: new URL(url).port });
    await client.prints(/^Hello\n\[ 'First post' \]\n/);
    const sql = await connectSql(join(folder, "app.sqlite"));
    await sql`UPDATE posts SET body = 'Edited'`;
    await client.prints(/\[ 'Edited' \]\n/);
  });

  test("finds every entry, command and exported value", async () => {
    const { exports, bin } = JSON.parse(readReleased(release, "package.json"));
    expect(Object.keys(manifest.exports)).toEqual(expect.arrayContaining(Object.keys(exports)));
    expect(Object.keys(manifest.bin)).toEqual(expect.arrayContaining(Object.keys(bin)));
    for (const [entry, { values }] of exported)
      expect(Object.keys(await import(entry)), entry).toEqual(expect.arrayContaining(values));
  });

  test("compiles: the release's examples, its test of types, and every exported type", () => {
    const typesTest = ["test/client/fixtures/types.ts", "test/support/app.ts", "test/support/entities.ts"];
    const folder = projectWith(release, "examples", ...typesTest);
    cpSync(join(import.meta.dirname, "support/compatible-types.ts"), join(folder, "compatible-types.ts"));
    for (const [i, [entry, { values, types }]] of exported.entries())
      writeFileSync(join(folder, `exports${i}.ts`), `export type { ${[...values, ...types].join()} } from "${entry}";`);

    const { stdout, stderr, signal } = spawnSync(process.execPath, [tsc], { cwd: folder, encoding: "utf8" });
    // A line that the release refused, and marked with @ts-expect-error, may become valid.
    const errors = stdout.replace(/^.*error TS2578.*\n/gm, "");
    expect({ errors, stderr, signal }).toEqual({ errors: "", stderr: "", signal: null });
  });
});
