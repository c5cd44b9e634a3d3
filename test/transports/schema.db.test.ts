import { buildClientSchema, getIntrospectionQuery, printSchema } from "graphql";
import { graphql } from "replenish/graphql";
import { defineApp, mutation, resource } from "replenish/server";
import { EntitySchema } from "typeorm";
import { expect, test } from "vitest";
import { z } from "zod";
import { serveApp } from "../support/server.ts";
import { post } from "./support.ts";

const Items = new EntitySchema<any>({
  name: "Item",
  tableName: "items",
  columns: {
    id: { type: "bigint", primary: true },
    "unit price": { name: "price", type: "decimal", precision: 10, scale: 2, comment: "In euros." },
    unit_price: { type: "text", nullable: true },
    day: { type: "date" },
    extra: { type: "simple-json" },
  },
});

const app = defineApp({
  resources: {
    "line-items": resource(Items, {
      fields: ["id", "unit price", "unit_price", "day", "extra"],
      computed: { __double: (row) => row["unit price"] * 2 },
      read: true,
      description: "What was sold.",
      deprecated: { day: "Nobody sets it." },
    }),
    query: resource(Items, { fields: ["id"], read: true, perPage: false, sorts: false, search: false }),
  },
  mutations: {
    sell: mutation(z.object({ count: z.int().describe("How many.") }), () => null, {
      description: "Sells.",
      deprecated: "Closed.",
    }),
  },
});

test("descriptions and deprecations carry over", async () => {
  const { url } = await serveApp(app, { transports: [graphql()] });
  const printed = printSchema(buildClientSchema((await post(url, getIntrospectionQuery())).data)).replace(/\s+/g, " ");
  for (const part of [
    '"""What was sold.""" type LineItem { id: BigInt! """In euros.""" unit_price_: Decimal! unit_price: String',
    'day: Date! @deprecated(reason: "Nobody sets it.")',
    '"""Sells.""" sell( input: SellInput!',
    'JSON @deprecated(reason: "Closed.")',
    'input SellInput { """How many.""" count: Int! }',
    "query(where: Query_Filter): [Query_!]!",
  ])
    expect(printed).toContain(part);
});

test("values are exact, under names that GraphQL does not allow too", async () => {
  const { url, sql } = await serveApp(app, { transports: [graphql()] });
  await sql(`INSERT INTO items (id, price, day, extra) VALUES (9007199254740993, 0.10, '2020-02-29', '{"a":[1]}')`);
  const text = `{
    line_items(where: { unit_price_: { eq: 0.10 } }, sort: ["unit price"]) { id unit_price_ day extra _double }
    query_by_key(id: 9007199254740993) { id }
  }`;
  expect((await post(url, text)).data).toEqual({
    line_items: [{ id: "9007199254740993", unit_price_: "0.10", day: "2020-02-29", extra: { a: [1] }, _double: 0.2 }],
    query_by_key: { id: "9007199254740993" },
  });
});
