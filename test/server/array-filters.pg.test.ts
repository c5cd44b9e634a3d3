import { expect, test } from "vitest";
import { entity, published, serveExisting } from "../support/existing.ts";

test("P1: `has` finds an item of any type of PostgreSQL array, as rows show it", async () => {
  const cases: [string, any, string, unknown, unknown][] = [
    ["text", String, `"a,b"`, "a,b", "a"],
    ["varchar(5)", String, "abc", "abc", "abcdefgh"],
    ["smallint", "smallint", "7", 7, 70_000],
    ["numeric", "numeric", "1.50", "1.5", "2"],
    ["boolean", Boolean, "t", true, false],
    ["state", { type: "enum", enum: ["open", "planned"] }, "open", "open", "planned"],
    ["positive", Number, "7", 7, -1],
    ["citext", "citext", "Ab", "aB", "b"],
    ["inet", "inet", "10.0.0.1", "10.0.0.1", "::1"],
    ["timestamptz", "timestamptz", "2030-01-01 00:00:00.0015Z", "2030-01-01T00:00:00.001Z", "2030-01-01"],
  ];
  const columns = cases.map(([, type], i) => [
    `c${i}`,
    { ...(typeof type === "object" ? type : { type }), array: true },
  ]);
  const { ids } = await serveExisting(
    [
      "CREATE EXTENSION citext; CREATE TYPE state AS ENUM ('open'); CREATE DOMAIN positive AS integer CHECK (VALUE > 0)",
      `CREATE TABLE t (id integer PRIMARY KEY, ${cases.map(([type], i) => `c${i} ${type}[]`).join()})`,
      `INSERT INTO t VALUES (1, ${cases.map(([, , item]) => `'{NULL,${item}}'`).join()}), (2, ${cases.map(() => "'{NULL}'").join()})`,
      "INSERT INTO t VALUES (3)",
    ],
    { resources: { t: published(entity("t", { id: Number, ...Object.fromEntries(columns) })) } },
  );
  for (const [i, [type, , , present, absent]] of cases.entries()) {
    const has = (item: unknown) => ({ [`c${i}`]: { has: item } });
    const found = [has(present), has(absent), { not: has(present) }].map((where) => ids("t", { where }));
    expect.soft(await Promise.all(found), type).toEqual([[1], [], [2]]);
  }
});
