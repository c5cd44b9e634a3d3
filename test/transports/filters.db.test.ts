// `has`, `path` and full-text search, over GraphQL and Phoenix.
import { graphql } from "replenish/graphql";
import { defineApp, phoenix, resource } from "replenish/server";
import { EntitySchema } from "typeorm";
import { expect, test } from "vitest";
import { serveApp } from "../support/server.ts";
import { apolloClient, phoenixClient, post } from "./support.ts";

const Notes = new EntitySchema<any>({
  name: "Note",
  tableName: "notes",
  columns: {
    id: { type: "integer", primary: true },
    title: { type: "text" },
    tags: { type: "simple-array" },
    meta: { type: "json" },
  },
});

const notes = resource(Notes, {
  fields: ["id", "title", "tags", "meta"],
  search: { fullText: ["title"], language: "english" },
  read: true,
});

test("P2: `has`, `path` and full-text search stay live on both transports, and mistakes have their path", async () => {
  const { url, sql } = await serveApp(defineApp({ resources: { notes } }), { transports: [graphql(), phoenix()] });
  const insert = (id: number, title: string, tags: string, level: string) =>
    sql(`INSERT INTO notes (id, title, tags, meta) VALUES (${id}, '${title}', '${tags}', '{"levels":[${level}]}')`);
  await insert(1, "Walking", "bug", "1");
  await insert(2, "Running", "bugs", "1");
  await insert(3, "Running", "bug", '"1"');

  const { results } = await apolloClient(url).subscribe(`subscription {
    notes(search: "runs", where: { tags: { has: "bug" }, meta: { path: ["levels", 0], eq: 1 } }) { id }
  }`);
  const store = await phoenixClient(url).join();
  const where = { tags: { has: "bug" }, meta: { path: ["levels", 0], eq: 1 } };
  expect(await store.push("watch", { resource: "notes", search: "runs", where })).toEqual({ notes: [] });
  await insert(4, "Running", "ui,bug", "1");
  await expect.poll(() => results.map((data) => data.notes.map(({ id }) => id))).toEqual([[], [4]]);
  await expect.poll(() => store.got("merge")).toMatchObject([{ put: { notes: [{ id: 4 }] } }]);

  const { errors } = await post(url, "{ notes(where: { meta: { path: [true], eq: 1 } }) { id } }");
  expect(errors).toMatchObject([
    { message: expect.stringContaining("where.meta.path"), extensions: { reason: "bad_request" } },
  ]);
});
