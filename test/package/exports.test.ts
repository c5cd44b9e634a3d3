import { readFileSync } from "node:fs";
import { join } from "node:path";
import { parseSync } from "vite";
import { expect, test } from "vitest";
import manifest from "../../package.json" with { type: "json" };
import listed from "./exports.json" with { type: "json" };
import { checkout } from "./install.ts";

function exportsOf(built: string) {
  const file = join(checkout, built.replace("dist/", "").replace(/\.js$/, ".ts"));
  const entries = parseSync(file, readFileSync(file, "utf8")).module.staticExports.flatMap(({ entries }) => entries);
  const names = (types: boolean) =>
    entries
      .filter(({ isType }) => isType === types)
      .map(({ exportName }) => exportName.name ?? `unnamed: ${exportName.kind}`)
      .sort();
  return { values: names(false), types: names(true) };
}

test("the public exports are those in exports.json: each is kept for good, so change the list only on purpose", () => {
  const actual = Object.entries(manifest.exports).flatMap(([path, target]) =>
    typeof target === "string" ? [] : [[path.replace(".", "replenish"), exportsOf(target.default)]],
  );
  expect(Object.fromEntries(actual)).toEqual(listed);
});
