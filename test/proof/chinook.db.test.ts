import { defineApp, resource } from "replenish/server";
import { EntitySchema } from "typeorm";
import { expect, test } from "vitest";
import { range } from "../client/support/store.ts";
import { chinook, spell } from "../package/chinook.ts";
import { dataSet } from "../support/data.ts";
import { newDatabase } from "../support/database.ts";
import { serveApp } from "../support/server.ts";
import { expectEqualToSql } from "./compare.ts";
import { toMany, toOne, type Schema } from "./oracle.ts";
import { seeded, seeds } from "./random.ts";

const [Playlist, PlaylistId, Track, TrackId, Name, Employee, EmployeeId, ReportsTo, LastName] = spell(
  "Playlist PlaylistId Track TrackId Name Employee EmployeeId ReportsTo LastName",
).split(" ") as string[];

const [key, text] = [{ type: "integer", primary: true }, { type: "varchar" }] as const;
const joinTable = {
  name: spell("PlaylistTrack"),
  joinColumn: { name: PlaylistId },
  inverseJoinColumn: { name: TrackId },
};
const entities: any[] = [
  {
    name: Playlist,
    columns: { [PlaylistId]: key, [Name]: text },
    relations: { tracks: { type: "many-to-many", target: Track, inverseSide: "playlists", joinTable } },
  },
  {
    name: Track,
    columns: { [TrackId]: key, [Name]: text },
    relations: { playlists: { type: "many-to-many", target: Playlist, inverseSide: "tracks" } },
  },
  {
    name: Employee,
    columns: { [EmployeeId]: key, [LastName]: text, [ReportsTo]: { type: "integer", nullable: true } },
    relations: {
      boss: { type: "many-to-one", target: Employee, inverseSide: "reports", joinColumn: { name: ReportsTo } },
      reports: { type: "one-to-many", target: Employee, inverseSide: "boss" },
    },
  },
];
const resources = entities.map((entity) => {
  const relations = Object.fromEntries(Object.keys(entity.relations).map((name) => [name, true]));
  return [
    entity.name,
    resource(new EntitySchema<any>({ ...entity, tableName: entity.name }), {
      fields: Object.keys(entity.columns),
      relations,
      read: true,
    }),
  ];
});

const listed = (playlist: string, track: string) =>
  spell(`${track}.TrackId IN (SELECT TrackId FROM PlaylistTrack WHERE PlaylistId = ${playlist}.PlaylistId)`);
const schema: Schema = {
  [Playlist]: {
    key: [PlaylistId],
    fields: { [PlaylistId]: [], [Name]: [] },
    relations: { tracks: { resource: Track, many: true, on: listed } },
  },
  [Track]: {
    key: [TrackId],
    fields: { [TrackId]: [], [Name]: [] },
    relations: { playlists: { resource: Playlist, many: true, on: (track, playlist) => listed(playlist, track) } },
  },
  [Employee]: {
    key: [EmployeeId],
    fields: { [EmployeeId]: [], [LastName]: [], [ReportsTo]: [] },
    relations: { boss: toOne(Employee, ReportsTo, EmployeeId), reports: toMany(Employee, ReportsTo, EmployeeId) },
  },
};

const QUERIES = [
  {
    resource: Playlist,
    where: { [PlaylistId]: { in: [2, 9, 16, 18] } },
    include: { tracks: { sort: [Name], limit: 3, include: { playlists: true } } },
  },
  { resource: Track, where: { playlists: { some: { [PlaylistId]: 18 } } }, sort: [`-${Name}`], per_page: 2 },
  { resource: Track, limit: 6, include: { playlists: { sort: [`-${PlaylistId}`], limit: 2 } } },
  {
    resource: Employee,
    where: { [ReportsTo]: { is_null: true } },
    include: { reports: { sort: [LastName], include: { reports: { limit: 2 } } } },
  },
  {
    resource: Employee,
    sort: [`boss.${LastName}`],
    per_page: 3,
    page: 2,
    include: { boss: { include: { boss: true } } },
  },
];

test.for(seeds(1, 10))(
  "P1: includes through Chinook's playlist junction and its employees' self-reference equal SQL (seed %i)",
  async (seed, context) => {
    const database = await chinook(dataSet("chinook", context), await newDatabase());
    const { sql, client } = await serveApp(defineApp({ resources: Object.fromEntries(resources) }), {
      database,
      synchronize: false,
    });
    const { int, pick } = seeded(seed);
    const wire = await client();
    for (const query of QUERIES) await wire.watch(query);
    const playlist = () => pick([2, 9, 16, 18]);
    const writes = [
      ...range(2).map(
        () => () => `INSERT INTO PlaylistTrack VALUES (${playlist()}, ${int(1, 8)}) ON CONFLICT DO NOTHING`,
      ),
      () => `DELETE FROM PlaylistTrack WHERE PlaylistId = ${playlist()} AND TrackId % 3 = ${int(0, 2)}`,
      () => `UPDATE Track SET Name = '${int(0, 999)}' WHERE TrackId = ${int(1, 8)}`,
      () => `UPDATE Playlist SET Name = '${int(0, 999)}' WHERE PlaylistId = ${int(1, 18)}`,
      () => `UPDATE Employee SET ReportsTo = nullif(${int(0, 8)}, 0) WHERE EmployeeId = ${int(1, 8)}`,
      () => `UPDATE Employee SET LastName = '${int(0, 999)}' WHERE EmployeeId = ${int(1, 8)}`,
    ];
    for (const _ of range(80)) {
      const statement = spell(pick(writes)());
      await sql(statement);
      await expectEqualToSql(wire, schema, sql, undefined, statement);
    }
    expect(wire.deltas.length).toBeGreaterThan(30);
  },
);
