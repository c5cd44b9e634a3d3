// No row's content can fail a cycle, or make a message that a client cannot read.
import { expect, test } from "vitest";
import { dialect } from "../support/database.ts";
import { entity, published, serveExisting } from "../support/existing.ts";

const TABLE = [
  "CREATE TABLE t (id integer PRIMARY KEY, owner integer, data text)",
  "INSERT INTO t VALUES (1, 1, '1'), (2, 2, '2')",
];
const Rows = entity("t", { id: Number, owner: Number, data: "simple-json" });
const nested = (depth: number) => "[".repeat(depth) + "]".repeat(depth);

test("P5: 10,000 nested arrays are sent as null and logged once, and a revocation in that commit arrives", async () => {
  const t = published(Rows, { read: (viewer) => ({ owner: viewer?.id }) });
  const { client, sql, logged } = await serveExisting(TABLE, { resources: { t } });
  const [one, two] = [await client(1), await client(2)];
  await one.fetch({ t: [1] });
  await two.fetch({ t: [2] });
  await sql.transaction(async () => {
    await sql`UPDATE t SET data = ${nested(10_000)} WHERE id = 1`;
    await sql`UPDATE t SET owner = 3 WHERE id = 2`;
  });
  await Promise.all([one.settle(), two.settle()]);
  expect([one.all("t"), two.all("t")]).toEqual([[{ id: 1, owner: 1, data: null }], []]);
  for (let i = 0; i < 3; i++) await (await client(1)).watch({ resource: "t" });
  expect(logged.filter(({ field }) => field === "data")).toMatchObject([{ resource: "t", key: [1] }]);
  await sql`UPDATE t SET data = ${nested(500)} WHERE id = 1`;
  await one.settle();
  expect(JSON.stringify(one.get("t", 1).data)).toBe(nested(500));
});

test("P2: odd JSON arrives as data, and as text that any JSON parser takes", async () => {
  const { reader, sql } = await serveExisting(TABLE, { resources: { t: published(Rows) } });
  await reader.fetch({ t: [1] });
  await sql`UPDATE t SET data = ${String.raw`{"__proto__":{"a":1},"toJSON":2,"\ud800":["\udc00","\ud83d\ude00","\\ud800"]}`}`;
  await reader.settle();
  expect(JSON.stringify(reader.get("t", 1).data)).toBe(
    `{"__proto__":{"a":1},"toJSON":2,"\ufffd":["\ufffd","😀","\\\\ud800"]}`,
  );
});

test("P7: whatever a computed field gives, the rest of its row arrives", async () => {
  const computed = {
    circular() {
      const list: unknown[] = [];
      list.push(list);
      return list;
    },
    deep: () => JSON.parse(nested(2000)),
    huge: () => "\u0001".repeat(12_000_000),
    rejected: () => Promise.reject(new Error("too late")),
    half: () => "😀".slice(0, 1),
  };
  const { reader } = await serveExisting(TABLE, { resources: { t: published(Rows, { computed }) } });
  const [{ huge, deep, ...row }] = (await reader.fetch({ t: [1] })).response.t;
  expect([huge === null, deep === null]).toEqual([true, true]);
  expect(row).toEqual({ id: 1, owner: 1, data: 1, circular: null, rejected: null, half: "\ufffd" });
});

test("P7: a stored value too large for a message is sent as null", async () => {
  const t = published(entity("t", { id: Number, owner: Number, data: "text" }));
  const { reader, sql } = await serveExisting(TABLE, { resources: { t } }, { limits: { queryMs: 10_000 } });
  await reader.fetch({ t: [1] });
  const huge = dialect === "postgres" ? "repeat('x', 70000000)" : "hex(zeroblob(35000000))";
  await sql(`UPDATE t SET owner = 5, data = ${huge} WHERE id = 1`);
  await reader.settle();
  expect([reader.get("t", 1).owner, reader.get("t", 1).data === null]).toEqual([5, true]);
});
