import { realpathSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { afterAll, describe, expect, test } from "vitest";
import { checkWith7, editorWith5, ROOT, writeProject } from "./compilers.ts";
import { appText, PREAMBLE, queriesText } from "./large-app.ts";

const TABLES = 1000;
/** For the app, the fixtures and all queries together. */
const MOST_INSTANTIATIONS = 2_000_000;

/** Each with what its error must say. */
const MISTAKES = [
  ['"t1000", { where: { id: 1 }, sort: ["id"], include: { owner: true } }', `'"t1000"' is not assignable`],
  ['"t50", { where: { nmae: "a" } }', "'nmae' does not exist"],
  ['"t50", { where: { parent: { size50: 1 } } }', "'size50' does not exist"],
  ['"t50", { sort: ["id", "-nmae"] }', `'"-nmae"' is not assignable`],
  ['"t50", { sort: ["parent.parent.size47"] }', `'"parent.parent.size47"' is not assignable`],
  ['"t50", { include: { parnet: true } }', "parnet is not a relation of t50"],
  ['"t50", { include: { t51: { include: { t53: true } } } }', "t53 is not a relation of t51"],
  ['"t50", { include: { t51: { sort: ["size50"] } } }', `'"size50"' is not assignable`],
  ['"t50", { include: { t51: { limti: 1 } } }', "limti is not an option of an include"],
  ['"t0", { aggregate: { n: { sum: "t50.size51" } } }', `Did you mean '"t50.size50"'`],
  ['"t50", { aggregate: { name: { count: "t51" } } }', "the name name is taken"],
] as const;

/** A call up to the cursor, the rest of it, and some of what an editor must offer there. */
const UNFINISHED = [
  ['store.watch("', '")', ["t0", "t999"]],
  ['store.watch("t60", { where: { ', "} })", ["size60", "parent", "t61", "or"]],
  ['store.watch("t61", { where: { t62: { some: { ', "} } } })", ["size62"]],
  ['store.watch("t62", { sort: ["id", "', '"] })', ["-size62", "parent.size61"]],
  ['store.watch("t63", { include: { ', "} })", ["owner", "t64"]],
  ['store.watch("t64", { include: { t65: { ', "} } })", ["sort", "limit", "include"]],
  ['useQuery("t65", { include: { t66: { include: { ', "} } } })", ["t67"]],
  ['useQuery("t66", { include: { t67: { sort: ["', '"] } } })', ["size67", "-parent.size66"]],
  ['useQuery("t67", { aggregate: { n: { count: "', '" } } })', ["t68"]],
  ['useQuery("t68", { aggregate: { n: { sum: "t69.', '" } } })', ["t69.size69"]],
  ['store.totals("t69", { group_by: ["', '"], aggregate: {} })', ["size69", "parent.name"]],
] as const;

const config = writeProject({
  "app.ts": appText(TABLES),
  "queries.ts": queriesText(TABLES),
  // The first mistake is on the first line.
  "mistakes.ts":
    MISTAKES.map(([args]) => `store.watch(${args});`).join("\n") + '\nimport { store } from "./queries.ts";',
  "unfinished.ts": `// @ts-nocheck${PREAMBLE}${UNFINISHED.map(([before, after]) => before + after).join(";\n")}`,
});
afterAll(() => rmSync(dirname(config), { recursive: true }));

const editor = editorWith5(config);

describe("an app of 1,000 related tables", { timeout: 180_000 }, () => {
  test.each([
    ["5.9", () => editor.check()],
    ["7", () => checkWith7(config)],
  ])("TypeScript %s accepts its queries with little work, and names each mistake", (_, check) => {
    const { errors, instantiations } = check();
    expect(errors.filter((error) => !error.startsWith("mistakes.ts"))).toEqual([]);
    for (const [index, [, words]] of MISTAKES.entries())
      expect.soft(errors.find((error) => error.startsWith(`mistakes.ts(${index + 1},`))).toContain(words);
    expect(instantiations).toBeLessThan(MOST_INSTANTIATIONS);
  });

  test.each(UNFINISHED)("an editor completes %s", (before, _, names) => {
    expect(editor.completeAfter("unfinished.ts", before)).toEqual(expect.arrayContaining([...names]));
  });
});

// Both packages have a `tsc`. package-lock.json leaves out the older one's `bin`, which keeps npm from linking it.
test("the tsc command is TypeScript 7", () => {
  const command = realpathSync(join(ROOT, "node_modules/.bin/tsc"));
  expect(command).toBe(realpathSync(join(ROOT, "node_modules/typescript/bin/tsc")));
});
