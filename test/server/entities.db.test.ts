import { defineApp, mutation, resource } from "replenish/server";
import { EntitySchema } from "typeorm";
import { expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { dialect } from "../support/database.ts";
import { Author, Book, Novel } from "../support/decorated.ts";
import { serveApp } from "../support/server.ts";

const postgres = dialect === "postgres";

test("a value is exact, and the same in a reply and a delta, in any time zone", async () => {
  const zone = process.env.TZ;
  process.env.TZ = "America/St_Johns";
  onTestFinished(() => void (zone === undefined ? delete process.env.TZ : (process.env.TZ = zone)));
  const nullable = true;
  const columns: any = {
    id: { type: "bigint", primary: true },
    big: { type: "bigint", nullable },
    price: { type: "decimal", precision: 10, scale: 2, nullable },
    ratio: { type: "double precision", nullable },
    day: { type: "date", nullable },
    at: { type: Date, nullable },
    flag: { type: Boolean, nullable },
    bytes: { type: postgres ? "bytea" : "blob", nullable },
    data: { type: "simple-json", nullable },
    list: { type: "simple-array", nullable },
  };
  const Sample = new EntitySchema<any>({ name: "sample", columns });
  const id = "9007199254740993";
  const at = new Date("2030-06-01T23:30:00.250Z");
  const values = {
    big: "-9007199254740993",
    price: "0.10",
    ratio: 0.1,
    day: "2030-01-02",
    at,
    flag: true,
    data: { a: [1] },
    list: ["x", "y"],
  };
  const fill = mutation(
    z.any(),
    async ({ db }) => {
      await db.update(Sample, { id }, { ...values, bytes: Buffer.from([0, 255]) });
      return (await db.findOneByOrFail(Sample, { id })).at;
    },
    { anonymous: true },
  );
  const { client, sql } = await serveApp(
    defineApp({
      resources: { samples: resource(Sample, { fields: Object.keys(columns), read: true }) },
      mutations: { fill },
    }),
  );
  await sql`INSERT INTO sample (id) VALUES (9007199254740993), (9007199254740992), (5)`;
  const one = await client();
  expect((await one.fetch({ samples: [id, "5"] })).response.samples.map((sample) => sample.id)).toEqual([id, 5]);
  expect((await one.mutate("fill")).response).toBe(at.toISOString());

  const row = { id, ...values, at: at.toISOString(), bytes: "AP8=" };
  expect(one.deltas[0].patch).toEqual({ samples: [row] });
  const { data: _, list: __, ...where } = row;
  const other = await client();
  expect((await other.ok("watch", { resource: "samples", where })).response.samples).toEqual([row]);
  const among = Object.fromEntries(
    Object.entries({ ...where, flag: undefined }).flatMap(([field, value]) =>
      value
        ? [[field, { in: [value, field === "at" || field === "day" ? "2000-01-01" : field === "ratio" ? 3 : "1000"] }]]
        : [],
    ),
  );
  expect((await other.watch({ resource: "samples", where: among })).result.ids).toEqual([id]);
  const { next } = (await other.watch({ resource: "samples", sort: ["-at", "-price", "-big"], limit: 1 })).result;
  expect(
    (await other.watch({ resource: "samples", sort: ["-at", "-price", "-big"], limit: 5, after: next })).result.ids,
  ).toEqual([5, "9007199254740992"]);
});

test("decorated entities work, with renamed and transformed columns, undeclared join columns, soft deletion and inheritance", async () => {
  const app = defineApp({
    resources: {
      authors: resource(Author, {
        fields: ["id", "fullName"],
        computed: { city: (author) => author.address.city },
        relations: { books: true },
        read: true,
      }),
      books: resource(Book, { fields: ["id", "price"], relations: { author: true }, read: true }),
      novels: resource(Novel, { fields: ["id"], read: true }),
    },
  });
  const { client, server } = await serveApp(app);
  await server.transaction(async ({ db }) => {
    const author = await db.save(db.create(Author, { fullName: "Demo Author", address: { city: "Demo City" } }));
    await db.save(db.create(Book, { price: 1.5, author }));
    await db.save(db.create(Novel, { price: 2, author }));
  });
  const one = await client();
  const list = await one.watch({ resource: "books", where: { price: { gte: 1.5 } }, include: { author: true } });
  expect([one.all("books"), one.all("authors")]).toEqual([
    [
      { id: 1, price: 1.5 },
      { id: 2, price: 2 },
    ],
    [{ id: 1, fullName: "Demo Author", city: "Demo City" }],
  ]);
  expect((await one.fetch({ novels: [1, 2] })).missing).toEqual({ novels: [1] });
  await server.transaction(({ db }) => db.softDelete(Book, 2));
  await one.settle();
  expect([list.result.ids, one.all("novels")]).toEqual([[1], []]);
});
