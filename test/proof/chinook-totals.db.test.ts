import { defineApp, resource } from "replenish/server";
import { EntitySchema } from "typeorm";
import { expect, test } from "vitest";
import { chinook, spell } from "../package/chinook.ts";
import { dataSet } from "../support/data.ts";
import { newDatabase } from "../support/database.ts";
import { serveApp } from "../support/server.ts";
import { reruns } from "../support/statements.ts";
import { seeded, seeds } from "./random.ts";

const key = (name: string) => ({ type: "integer", primary: true, name: spell(name) }) as const;
const entity = (table: string, columns: object, relations = {}) =>
  new EntitySchema<any>({
    name: table,
    tableName: spell(table),
    columns: { id: key(`${table}Id`), ...columns },
    relations,
  });

const Customer = entity("Customer", { country: { type: "varchar", name: spell("Country"), nullable: true } });
const Invoice = entity(
  "Invoice",
  {
    customer_id: { type: "integer", name: spell("CustomerId") },
    total: { type: "decimal", precision: 10, scale: 2, name: spell("Total") },
  },
  { customer: { type: "many-to-one", target: "Customer", joinColumn: { name: spell("CustomerId") } } },
);
const Track = entity("Track", { length: { type: "integer", name: spell("Milliseconds") } });
const joinTable = {
  name: spell("PlaylistTrack"),
  joinColumn: { name: spell("PlaylistId") },
  inverseJoinColumn: { name: spell("TrackId") },
};
const Playlist = entity("Playlist", {}, { tracks: { type: "many-to-many", target: "Track", joinTable } });

const app = defineApp({
  resources: {
    customers: resource(Customer, { fields: ["id", "country"], read: true }),
    invoices: resource(Invoice, { fields: ["id", "customer_id", "total"], read: true }),
    tracks: resource(Track, { fields: ["id", "length"], read: true }),
    playlists: resource(Playlist, { fields: ["id"], relations: { tracks: true }, read: true }),
  },
});

const REVENUE = `SELECT Country AS country, sum(round(Total * 100)) AS cents FROM Invoice JOIN Customer USING (CustomerId) GROUP BY 1 ORDER BY 1`;
const PLAYLISTS = `SELECT PlaylistId AS id, count(TrackId) AS n, coalesce(sum(Milliseconds), 0) AS length
  FROM Playlist LEFT JOIN PlaylistTrack USING (PlaylistId) LEFT JOIN Track USING (TrackId) GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 12`;

test.for(seeds(1, 10))(
  "P1, P9: Chinook's revenue by country and tracks per playlist stay right (seed %i)",
  async (seed, context) => {
    const database = await chinook(dataSet("chinook", context), await newDatabase());
    const { sql, socket, url } = await serveApp(app, { database, synchronize: false, metrics: true });
    const { int, pick, some } = seeded(seed);
    const wire = Object.assign(await socket(), { protocol: 2 });
    await wire.join();
    const revenue = await wire.watch({
      resource: "invoices",
      totals: { group_by: ["customer.country"], aggregate: { revenue: { sum: "total" } } },
    });
    const aggregate = { n: { count: "tracks" }, length: { sum: "tracks.length" } };
    const playlists = await wire.watch({ resource: "playlists", aggregate, sort: ["-n"], limit: 12 });
    expect(revenue.result.groups).toContainEqual({ "customer.country": "USA", revenue: "523.06" });

    const price = () => int(1, 2599) / 100;
    const writes = [
      () =>
        `INSERT INTO Invoice (InvoiceId, CustomerId, InvoiceDate, Total) VALUES (${int(500, 520)}, ${int(1, 59)}, '2025-01-01', ${price()}) ON CONFLICT DO NOTHING`,
      () => `UPDATE Invoice SET Total = ${price()}, CustomerId = ${int(1, 59)} WHERE InvoiceId = ${int(1, 412)}`,
      () => `DELETE FROM Invoice WHERE InvoiceId = ${int(500, 520)}`,
      () => `UPDATE Customer SET Country = '${pick(["usa", "iceland", "peru"])}' WHERE CustomerId = ${int(1, 59)}`,
      () => `INSERT INTO PlaylistTrack VALUES (${int(1, 18)}, ${int(1, 12)}) ON CONFLICT DO NOTHING`,
      () => `DELETE FROM PlaylistTrack WHERE PlaylistId = ${int(1, 18)} AND TrackId < ${int(1, 12)}`,
      () => `UPDATE Track SET Milliseconds = ${int(1, 999_999)} WHERE TrackId = ${int(1, 12)}`,
    ];
    for (let step = 0; step < 50; step++) {
      const statements = some(1, 3, () => spell(pick(writes)()));
      await sql.transaction(async () => {
        for (const statement of statements) await sql(statement);
      });
      await wire.settle();
      const byCountry = await sql(spell(REVENUE));
      expect(revenue.result.groups, statements.join("; ")).toEqual(
        byCountry.map(({ country, cents }) => ({ "customer.country": country, revenue: (cents / 100).toFixed(2) })),
      );
      const counted = new Map(playlists.result.aggregates[""]);
      expect(
        playlists.result.ids.map((id) => [id, counted.get(id)]),
        statements.join("; "),
      ).toEqual(
        (await sql(spell(PLAYLISTS))).map(({ id, n, length }) => [id, { n: Number(n), length: Number(length) }]),
      );
    }
    expect(await reruns(url)).toEqual({});
  },
);
