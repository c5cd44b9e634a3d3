import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { expect, onTestFinished, test } from "vitest";

const root = resolve(import.meta.dirname, "..");
const read = (path: string) => readFileSync(join(root, path), "utf8");
const pages = [
  "README.md",
  ...readdirSync(join(root, "docs"))
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`),
];

const FENCE = /^ *```(\w*)\n(.*?)^ *```$/gms;

function blocks(page: string, ...languages: string[]) {
  return Array.from(read(page).matchAll(FENCE), ([, language, code]) => ({
    language: language!,
    code: code!,
    file: /^\s*\/\/ (\S+\.tsx?)\n/.exec(code!)?.[1],
  })).filter(({ language }) => languages.includes(language));
}

const isExcerpt = ({ file }) => file?.includes("/");
const unindented = (code: string) => code.trim().replace(/^ +/gm, "");

test.each(pages)("the excerpts in %s are in the files that they name", (page) => {
  const outdated = blocks(page, "ts", "tsx")
    .filter(isExcerpt)
    .filter(({ file, code }) => !unindented(read(file!)).includes(unindented(code.replace(/^.*\n/, ""))));
  expect(outdated).toEqual([]);
});

test("every other TypeScript block compiles", { timeout: 180_000 }, () => {
  mkdirSync(join(root, ".scratch"), { recursive: true });
  const folder = mkdtempSync(join(root, ".scratch", "docs-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  let count = 0;
  for (const page of pages) {
    const own = join(folder, basename(page, ".md"));
    mkdirSync(own);
    writeFileSync(join(own, "app.ts"), 'export * from "../../../examples/readme/app.ts";');
    for (const { file, language, code } of blocks(page, "ts", "tsx").filter((block) => !isExcerpt(block))) {
      writeFileSync(join(own, file ?? `block${++count}.${language}`), `${code}\nexport {};`);
    }
  }
  writeFileSync(join(folder, "tsconfig.json"), JSON.stringify({ extends: "../../tsconfig.json", include: ["."] }));
  const { stdout, status } = spawnSync(
    process.execPath,
    [join(root, "node_modules/typescript/bin/tsc"), "-p", folder],
    { encoding: "utf8" },
  );
  expect([stdout, status]).toEqual(["", 0]);
  expect(count).toBeGreaterThan(10);
});

test.each(pages)("the JSON, scripts and links in %s are real", (page) => {
  for (const { code } of blocks(page, "json")) expect(() => JSON.parse(code), code).not.toThrow();
  const { scripts } = JSON.parse(read("package.json"));
  for (const [, script] of read(page).matchAll(/npm run ([\w:-]+)/g)) expect(Object.keys(scripts)).toContain(script);

  for (const [, path, anchor] of read(page)
    .replace(FENCE, "")
    .matchAll(/\]\((?!\w+:)([^)#]*)(?:#([^)]*))?\)/g)) {
    const target = path ? join(dirname(page), path) : page;
    expect(existsSync(join(root, target)), target).toBe(true);
    if (!anchor) continue;
    const headings = Array.from(read(target).matchAll(/^#+ (.*)$/gm), ([, title]) =>
      title!
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
    expect(headings, target).toContain(anchor);
  }
});

test.each(["README.md", "llms.txt"])("%s lists every page, and no other", (index) => {
  const listed = Array.from(read(index).matchAll(/\]\((docs\/[\w-]+\.md)\)/g), ([, page]) => page);
  expect(new Set(listed)).toEqual(new Set(pages.slice(1)));
});
