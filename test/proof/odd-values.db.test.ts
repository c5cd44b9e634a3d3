// The oracle here is a fresh query on a second server, so that every type is compared just as the database does it.
import { defineApp, resource } from "replenish/server";
import { EntitySchema } from "typeorm";
import { expect, test } from "vitest";
import { dialect } from "../support/database.ts";
import { serveApp } from "../support/server.ts";
import { literal } from "./oracle.ts";
import { seeded, seeds } from "./random.ts";

const postgres = dialect === "postgres";
const optional = (type: string, more = {}) => ({ type, nullable: true, ...more }) as any;

const Sample = new EntitySchema<any>({
  name: "samples",
  columns: {
    key: { type: "text", primary: true },
    parent_key: optional("text"),
    big: optional("bigint"),
    price: optional("decimal", { precision: 12, scale: 2 }),
    ratio: optional("double precision"),
    at: optional(postgres ? "timestamptz" : "datetime"),
    flag: optional("boolean"),
    word: optional("text", { collation: postgres ? "und-x-icu" : "NOCASE" }),
    data: optional("simple-json"),
  },
  relations: {
    parent: {
      type: "many-to-one",
      target: "samples",
      joinColumn: { name: "parent_key" },
      inverseSide: "children",
      createForeignKeyConstraints: false,
    },
    children: { type: "one-to-many", target: "samples", inverseSide: "parent" },
  },
});
const fields = Object.keys(Sample.options.columns);
const app = defineApp({ resources: { samples: resource(Sample, { fields, read: true }) } });

const KEYS = [
  "",
  " ",
  "a",
  "A",
  "a ",
  "7",
  "07",
  "__proto__",
  "null",
  `'",\\{}`,
  '["a"]',
  "é",
  "😀",
  "\uFFFD",
  "k".repeat(900),
];
const VALUES: Record<string, string[]> = {
  parent_key: KEYS.slice(0, 6).map(literal),
  big: ["0", "-1", "9007199254740992", "9007199254740993", "9223372036854775807", "-9223372036854775807"],
  price: ["0.10", "0.20", "-0.30", "19.99", "9999999999.99"],
  ratio: ["0.5", "-0.25", "1048576", "0", postgres ? "'Infinity'" : "9e999"],
  at: ["2024-02-29 12:00:00", "2024-02-29 12:00:00.001", "0001-01-01 00:00:00", "9999-12-31 23:59:59"]
    .concat(postgres ? ["9999-12-31 23:59:59.000001", "2024-02-29 12:00:00.000001"] : ["2024-02-29T13:00:00+01:00"])
    .map(literal),
  flag: ["TRUE", "FALSE"],
  word: ["a", "A", "b", "B", "é", "Z", "", "w".repeat(20_000)].map(literal),
  data: ["1", "{}", `${"[".repeat(10_000)}${"]".repeat(10_000)}`, "not JSON"].map(literal),
};
const SORTED = ["key", "big", "price", "ratio", "at", "flag", "word", "parent.word", "parent.big"];
const MEASURES = [
  ...["sum", "avg"].flatMap((kind) => ["big", "price", "ratio"].map((field) => [kind, field])),
  ...["min", "max"].flatMap((kind) => ["big", "price", "at", "key"].map((field) => [kind, field])),
];

const inOrder = ({ links = {}, aggregates = {}, ...rest }) => {
  const byKey = (paths) => Object.entries<any[]>(paths).map(([path, pairs]) => [path, new Map(pairs)]);
  return { ...rest, links: byKey(links), aggregates: byKey(aggregates) };
};

test.each(postgres ? seeds(2, 20) : seeds(4, 60))(
  "P1: with huge, deep and odd values in rows and keys, a live result equals a fresh one (seed %i)",
  async (seed) => {
    const { int, pick, chance, some } = seeded(seed);
    const world = await serveApp(app, { limits: { queryMs: 20_000 } });
    const value = (field: string) => (chance(15) ? "NULL" : pick(VALUES[field]!));
    const key = () => literal(pick(KEYS));
    const insert = () =>
      `INSERT INTO samples (key, ${Object.keys(VALUES).join()}) VALUES (${key()}, ${Object.keys(VALUES).map(value).join()}) ON CONFLICT DO NOTHING`;
    const update = (field = pick(Object.keys(VALUES))) =>
      `UPDATE samples SET ${field} = ${value(field)} WHERE key = ${key()}`;
    const rename = (to = key()) =>
      `UPDATE samples SET key = ${to} WHERE key = ${key()} AND NOT EXISTS (SELECT 1 FROM samples WHERE key = ${to})`;
    const remove = () => `DELETE FROM samples WHERE key = ${key()}`;
    for (let i = 0; i < 20; i++) await world.sql(insert());

    const sort = () => some(1, 2, () => pick(["", "-"]) + pick(SORTED));
    const measure = (path: string, [kind, field] = pick(MEASURES)) => ({ [kind!]: path + field });
    const queries = [
      ...some(3, 3, () => ({
        sort: sort(),
        limit: int(1, 5),
        include: { children: { sort: sort(), limit: 2 }, parent: true },
      })),
      { sort: sort(), per_page: 3, page: int(1, 2), where: { word: { ne: "b" } } },
      {
        sort: [pick(["n", "-n"])],
        limit: 4,
        aggregate: { n: pick([{ sum: "children.price" }, { max: "children.at" }]), m: measure("children.") },
      },
      ...some(3, 3, () => ({
        totals: {
          group_by: some(0, 1, () => pick(["word", "flag", "price", "big", "parent.key"])),
          aggregate: { a: measure(""), b: measure("") },
        },
      })),
    ].map((query) => ({ resource: "samples", ...query }));
    const live = Object.assign(await world.socket(), { protocol: 2 });
    await live.join();
    const watches = await Promise.all(queries.map(live.watch));
    const other = await world.another();
    const fresh = await world.client(undefined, other.url);

    for (let step = 0; step < 30; step++) {
      const statements = some(1, 3, () => pick([insert, insert, update, update, update, rename, remove])());
      await world.sql.transaction(async () => {
        for (const statement of statements) await world.sql(statement);
      });
      await live.settle();
      const answers = await Promise.all(queries.map(fresh.watch));
      const when = `step ${step}: ${statements.join("; ").replace(/(.)\1{20,}/g, "$1…")}`;
      watches.forEach(({ result }, i) => {
        expect(inOrder(result), `${when}: ${JSON.stringify(queries[i])}`).toEqual(inOrder(answers[i]!.result));
      });
      const rows = (wire) => new Map(wire.all("samples").map((row) => [row.key, JSON.stringify(row)]));
      expect(rows(live), when).toEqual(rows(fresh));
      await Promise.all(answers.map(({ id }) => fresh.ok("unwatch", { watch: id })));
      await expect.poll(() => other.stats().liveQueries).toBe(0);
    }
  },
);
