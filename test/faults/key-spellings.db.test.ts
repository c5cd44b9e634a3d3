// The database can take two spellings for one value. Aggregates must go by its opinion, and by what rows show.
import { defineApp, resource } from "replenish/server";
import { EntitySchema } from "typeorm";
import { expect, test } from "vitest";
import { dialect } from "../support/database.ts";
import { serveApp } from "../support/server.ts";

const isPostgres = dialect === "postgres";
const entity = (name: string, columns: object, relations = {}) =>
  new EntitySchema<any>({ name, tableName: name, columns: columns as never, relations });
const readable = (table: EntitySchema) =>
  resource(table, { fields: Object.keys(table.options.columns) as never, read: true });

test("P1: a row whose key is respelled counts once", async () => {
  const key = isPostgres ? { type: "numeric" } : { type: "text", collation: "NOCASE" };
  const [before, after] = isPostgres ? ["1.0", "1.00"] : ["abc", "ABC"];
  const items = entity("items", { id: { ...key, primary: true }, n: { type: "integer" } });
  const { client, sql } = await serveApp(defineApp({ resources: { items: readable(items) } }));
  await sql(`INSERT INTO items VALUES ('${before}', 1), ('2', 10), ('3', 100)`);
  const wire = await client();
  const totals = await wire.watch({ resource: "items", totals: { aggregate: { sum: { sum: "n" } } } });
  await sql(`UPDATE items SET id = '${after}', n = 3 WHERE id = '${before}'`);
  await wire.settle();
  expect(totals.result.groups).toEqual([{ sum: 113 }]);
});

test("P1: a row with a padded key has its count kept", async () => {
  const code = { type: isPostgres ? "char" : "character", length: 5 };
  const teams = entity(
    "teams",
    { id: { ...code, primary: true } },
    { players: { type: "one-to-many", target: "players", inverseSide: "team" } },
  );
  const players = entity(
    "players",
    { id: { type: "integer", primary: true }, team_id: code },
    { team: { type: "many-to-one", target: "teams", joinColumn: { name: "team_id" }, inverseSide: "players" } },
  );
  const { client, sql } = await serveApp(
    defineApp({ resources: { teams: readable(teams), players: readable(players) } }),
  );
  await sql`INSERT INTO teams VALUES ('ab')`;
  const wire = await client();
  const list = await wire.watch({ resource: "teams", aggregate: { size: { count: "players" } } });
  await sql`INSERT INTO players VALUES (1, 'ab')`;
  await wire.settle();
  expect(list.result.aggregates[""]).toEqual([[list.result.ids[0], { size: 1 }]]);
});
