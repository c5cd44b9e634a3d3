// A transformer decides what a client sees, and so what it may ask about.
import { expect, test } from "vitest";
import { entity, published, serveExisting } from "../support/existing.ts";

const same = (value) => value;
const mask = { to: same, from: (card) => card && `****${card.slice(-4)}` };
const encode = (text) => Buffer.from(text).toString("hex");
const decode = (hex) => Buffer.from(hex, "hex").toString();
const CARD = "4111111111114444";

function serveColumn(type: string, transformer: object, stored: unknown[], options: object = {}) {
  const rows = stored.map((value, i) => `INSERT INTO t VALUES (${i + 1}, '${String(value)}')`);
  const t = published(entity("t", { id: Number, v: { type, transformer } }), options);
  return serveExisting([`CREATE TABLE t (id integer PRIMARY KEY, v ${type})`, ...rows], { resources: { t } });
}

test.each<[string, string, object, unknown, unknown]>([
  ["a mask", "text", mask, CARD, CARD],
  ["a mask over an encoding", "text", { to: encode, from: (hex) => mask.from(decode(hex)) }, encode(CARD), CARD],
  ["a mask of one format", "text", { to: same, from: (v) => v.replace(/^KEY_\w+/, "KEY") }, "KEY_abc", "KEY_abc"],
  ["rounding", "integer", { to: same, from: (n) => n - (n % 1000) }, 51_234, 51_234],
  ["a blank", "text", { to: same, from: () => null }, CARD, CARD],
])("P5: what %s hides is not revealed by a filter, sort or search", async (_, type, transformer, stored, guess) => {
  const { reader, ids } = await serveColumn(type, transformer, [stored, stored]);
  const filters = [guess, { ne: guess }, { in: [guess] }, { gte: guess }, { starts_with: String(guess).slice(0, 5) }];
  for (const query of [...filters.map((v) => ({ where: { v } })), { sort: ["v"], limit: 1 }])
    expect((await reader.refused("watch", { resource: "t", ...query })).reason).toBe("bad_request");
  expect(await ids("t", { search: String(guess) })).toEqual([]);
});

test("P5: an app that searches and sorts by a masked field starts, is warned, and reveals nothing", async () => {
  const options = { search: ["v"], sorts: { card: ["v"] }, read: () => ({ v: CARD }) };
  const { reader, ids, logged } = await serveColumn("text", mask, [CARD, "5"], options);
  expect([await ids("t"), await ids("t", { search: "4111" })]).toEqual([[1], []]);
  expect((await reader.refused("watch", { resource: "t", sort: ["card"] })).message).toContain("transformer");
  expect(logged.map(({ msg }) => msg).join()).toMatch(/"v".*transformer/);
});

test("P5: a masked link is shown masked and still joins, and a masked key is warned of", async () => {
  const card = { type: "many-to-one", target: "cards", joinColumn: { name: "number" } };
  const Cards = entity("cards", { id: { type: String, transformer: mask }, owner: Number });
  const Charges = entity("charges", { id: Number, number: { type: String, transformer: mask } }, { card });
  const { client, logged } = await serveExisting(
    [
      "CREATE TABLE cards (id text PRIMARY KEY, owner integer)",
      "CREATE TABLE charges (id integer PRIMARY KEY, number text)",
      `INSERT INTO cards VALUES ('${CARD}', 1)`,
      `INSERT INTO charges VALUES (1, '${CARD}')`,
    ],
    {
      resources: {
        cards: published(Cards, { read: false }),
        charges: published(Charges, { read: (viewer) => ({ card: { owner: viewer?.id } }) }),
      },
    },
  );
  const one = await client(1);
  expect((await one.fetch({ charges: [1] })).response.charges).toEqual([{ id: 1, number: "****4444" }]);
  expect((await one.refused("watch", { resource: "charges", where: { number: CARD } })).reason).toBe("bad_request");
  expect(logged.map(({ msg }) => msg).join()).toMatch(/"cards".*sent as it is stored/);
});

test("P5: an encoded field is filtered and paged by what rows show, and its stored spelling stays on the server", async () => {
  const { reader, ids, walk } = await serveColumn("text", { to: encode, from: decode }, ["pear", "apple"].map(encode));
  expect([await ids("t", { where: { v: "pear" } }), await walk("t", ["v"])]).toEqual([[1], [2, 1]]);
  const { next } = (await reader.watch({ resource: "t", sort: ["v"], limit: 1 })).result;
  expect(Buffer.from(next, "base64url").toString()).not.toContain(encode("apple"));
  await reader.refused("watch", { resource: "t", where: { v: { starts_with: "61" } } });
});

test("P1: an integer column with a transformer to Date is filtered by the value that rows show", async () => {
  const seconds = { to: (date) => Math.floor(date.getTime() / 1000), from: (n) => new Date(n * 1000) };
  const { reader, ids, walk } = await serveColumn("integer", seconds, [1_893_456_001, 1_893_456_000]);
  const [{ v }] = (await reader.fetch({ t: [2] })).response.t;
  expect([v, await ids("t", { where: { v } }), await walk("t", ["v"])]).toEqual([
    "2030-01-01T00:00:00.000Z",
    [2],
    [2, 1],
  ]);
  const between = "2030-01-01T00:00:00.500Z";
  const found = [{ gte: between }, { lt: between }, between].map((filter) => ids("t", { where: { v: filter } }));
  expect(await Promise.all(found)).toEqual([[1], [2], []]);
});

const LABELS = ["draft", "live"];
test.each<[string, string, object, unknown[], unknown]>([
  ["cents", "integer", { to: (n) => n * 100, from: (n) => n / 100 }, [29, 10], 0.29],
  ["a flag", "integer", { to: (on) => (on ? 1 : 0), from: Boolean }, [1, 0], true],
  ["labels", "integer", { to: (label) => LABELS.indexOf(label), from: (n) => LABELS[n] }, [1, 0], "live"],
  ["parseFloat", "decimal", { to: same, from: Number.parseFloat }, [2.5, 1], { gt: 2 }],
  ["BigInt", "bigint", { to: String, from: BigInt }, [7, 6], 7],
  ["lower case", "text", { to: (text) => text.toLowerCase(), from: same }, ["b", "a"], "B"],
  ["upper case", "text", { to: same, from: (text) => text.toUpperCase() }, ["b", "a"], { contains: "b" }],
  ["a list", "text", { to: (list) => list.join(), from: (text) => text.split(",") }, ["b,c", "a"], { contains: "c" }],
  ["a prefix", "text", { to: same, from: (path) => `https://example.com/${path}` }, ["b", "a"], "b"],
])("P1: a transformer that hides nothing (%s) is filtered and sorted by", async (_, type, transformer, stored, v) => {
  const { ids, walk } = await serveColumn(type, transformer, stored);
  expect([await ids("t", { where: { v } }), await walk("t", ["v"])]).toEqual([[1], [2, 1]]);
});
