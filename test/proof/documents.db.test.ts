// JSON filters, list filters and full-text search, beside plain SQL. Each write also stores what its JSON and its list
// mean in ordinary columns, so that the SQL here needs none of the functions that the server's own uses.
import { defineApp, resource } from "replenish/server";
import { EntitySchema } from "typeorm";
import { expect, test } from "vitest";
import { dialect } from "../support/database.ts";
import { serveApp } from "../support/server.ts";
import { addHardships } from "./hardships.ts";
import { seeded, seeds, type Random } from "./random.ts";

const postgres = dialect === "postgres";
const WORDS = ["red", "green", "fox", "owl"];
const integer = { type: "integer", nullable: true } as const;
const id = { type: "integer", primary: true } as const;

const Folder = new EntitySchema<any>({
  name: "folders",
  columns: { id, owner_id: integer },
  relations: { documents: { type: "one-to-many", target: "documents", inverseSide: "folder" } },
});
const Document = new EntitySchema<any>({
  name: "documents",
  columns: {
    id,
    folder_id: integer,
    title: { type: "text" },
    price: { type: "decimal", precision: 10, scale: 2 },
    meta: { type: postgres ? "jsonb" : "simple-json", nullable: true },
    tags: postgres ? { type: "text", array: true, nullable: true } : { type: "simple-array", nullable: true },
    level: integer,
    is_bug: integer,
  },
  relations: { folder: { type: "many-to-one", target: "folders", joinColumn: { name: "folder_id" } } },
});

const app = defineApp({
  authenticate: (token) => ({ id: Number(token.slice("user:".length)) }),
  resources: {
    folders: resource(Folder, { fields: ["id"], read: true }),
    documents: resource(Document, {
      fields: ["id", "folder_id", "title", "price", "meta", "tags"],
      search: { fullText: ["title"] },
      read: (viewer) => ({ or: [{ folder: { owner_id: viewer?.id } }, { meta: { path: ["rank", 0], gte: 2 } }] }),
    }),
  },
} as any);

const readableBy = (viewer: number) =>
  `(folder_id IN (SELECT id FROM folders WHERE owner_id = ${viewer}) OR level >= 2)`;

function randomWrite({ int, pick, some }: Random): string {
  const level = pick([null, 0, 1, 2, 3]);
  const meta = level === null ? pick(["NULL", `'{}'`, `'{"rank":[null]}'`]) : `'{"rank":[${level}]}'`;
  const tags = pick([null, ["bug"], ["debug", "idea"], ["idea", "bug"]]);
  const list = tags === null ? "NULL" : postgres ? `'{${tags.join()}}'` : `'${tags.join()}'`;
  const isBug = tags && Number(tags.includes("bug"));
  const title = `'${some(1, 3, () => pick(WORDS)).join(" ")}'`;
  const row = int(1, 12);
  return pick([
    `INSERT INTO documents (id, folder_id, title, price, meta, tags, level, is_bug)
     VALUES (${row}, ${int(1, 3)}, ${title}, ${pick([-10.5, 9, 10, 100])}, ${meta}, ${list}, ${level}, ${isBug})
     ON CONFLICT DO NOTHING`,
    `UPDATE documents SET meta = ${meta}, level = ${level} WHERE id % 4 = ${row % 4}`,
    `UPDATE documents SET tags = ${list}, is_bug = ${isBug} WHERE id = ${row}`,
    `UPDATE documents SET title = ${title} WHERE id % 6 = ${row % 6}`,
    pick([
      `DELETE FROM documents WHERE id = ${row}`,
      `UPDATE folders SET owner_id = ${int(1, 2)} WHERE id = ${int(1, 3)}`,
    ]),
  ]);
}

/** A filter, and the SQL that means the same. */
function randomFilter(random: Random, depth = 2): [object, string] {
  const { int, pick } = random;
  const kind = pick(depth === 0 ? ["has", "path"] : ["has", "path", "not", "and", "or"]);
  if (kind === "has") return [{ tags: { has: "bug" } }, "is_bug = 1"];
  if (kind === "path") {
    const [[operator, sign], level] = [pick(Object.entries({ eq: "=", ne: "<>", lt: "<", gte: ">=" })), int(0, 3)];
    return [{ meta: { path: ["rank", 0], [operator]: level } }, `level ${sign} ${level}`];
  }
  const [first, second] = [randomFilter(random, depth - 1), randomFilter(random, depth - 1)];
  if (kind === "not") return [{ not: first[0] }, `NOT (${first[1]})`];
  return [{ [kind]: [first[0], second[0]] }, `(${first[1]} ${kind} ${second[1]})`];
}

/** Queries, each with the SQL for its result and a way to read the same from a watch. */
function randomQuestions(random: Random, viewer: number) {
  const [where, condition] = randomFilter(random);
  const words = random.some(1, 2, () => random.pick(WORDS));
  const search = words.join(" ");
  const matching = `FROM documents WHERE ${readableBy(viewer)} AND ${condition}`;
  const found = words.map((word) => ` AND ' ' || title || ' ' LIKE '% ${word} %'`).join("");
  const ids = (result) => result.ids.map((key) => [key]);
  return [
    { query: { resource: "documents", where, limit: 3 }, sql: `SELECT id ${matching} ORDER BY id LIMIT 3`, read: ids },
    {
      query: { resource: "documents", where, search, per_page: 2 },
      sql: `SELECT count(*) AS n, min(id) AS first ${matching}${found}`,
      read: (result) => [[result.total_count, result.ids[0] ?? 0]],
    },
    {
      query: {
        resource: "documents",
        search,
        where,
        totals: { group_by: ["price"], aggregate: { n: { count: true } } },
      },
      sql: `SELECT price, count(*) AS n ${matching}${found} GROUP BY price ORDER BY price`,
      read: (result) => result.groups.map(({ price, n }) => [Number(price), n]),
    },
    {
      query: { resource: "folders", aggregate: { n: { count: "documents", where } }, sort: ["n"] },
      sql: `SELECT id, (SELECT count(*) ${matching} AND folder_id = folders.id) AS n FROM folders ORDER BY n, id`,
      read: (result) => result.ids.map((key) => [key, new Map<number, any>(result.aggregates[""]).get(key).n]),
    },
    {
      query: { resource: "folders", where: { id: 1 }, include: { documents: { where } } },
      sql: `SELECT id ${matching} AND folder_id = 1 ORDER BY id`,
      read: (result) => ids({ ids: result.links?.documents?.[0]?.[1] ?? [] }),
    },
  ];
}

test.each(postgres ? seeds(2, 20) : seeds(4, 60))(
  "P1, P5: `has`, `path` and full-text search equal SQL after every random write (seed %i)",
  async (seed) => {
    const random = seeded(seed);
    const { sql, client } = await serveApp(app, { limits: { queryMs: 20_000 } });
    if (seed % 2 === 0) addHardships(seed);
    await sql`INSERT INTO folders VALUES (1, 1), (2, 1), (3, 2)`;
    for (let i = 0; i < 40; i++) await sql(randomWrite(random));

    const wires = [await client(1), await client(2)];
    const watched: any[] = [];
    for (const [i, wire] of wires.entries())
      for (const question of [...randomQuestions(random, i + 1), ...randomQuestions(random, i + 1)])
        watched.push({ ...question, watch: await wire.watch(question.query) });

    for (let step = 0; step < 30; step++) {
      const writes = random.some(1, 3, () => randomWrite(random));
      await sql.transaction(async () => {
        for (const write of writes) await sql(write);
      });
      for (const wire of wires) await wire.settle();
      for (const { query, sql: statement, read, watch } of watched) {
        const expected = (await sql(statement)).map((row) => Object.values(row).map(Number));
        expect(read(watch.result), `${JSON.stringify(query)} after ${writes.join("; ")}`).toEqual(expected);
      }
    }
  },
);
