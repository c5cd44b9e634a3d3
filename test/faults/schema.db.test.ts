// Collations, nullability and time zones, which only the database or the operator knows.
import { mutation } from "replenish/server";
import { MoreThan } from "typeorm";
import { expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { dialect } from "../support/database.ts";
import { entity, published, serveExisting } from "../support/existing.ts";

const postgres = dialect === "postgres";
const CASELESS = postgres ? "caseless" : "NOCASE";
const COLLATIONS = postgres
  ? ["CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false)"]
  : [];

function serveOrgs(keyCollation: string, linkCollation: string, orgs: string) {
  const docs = { type: "one-to-many", target: "docs", inverseSide: "org" };
  const org = { type: "many-to-one", target: "orgs", joinColumn: { name: "org_name" }, inverseSide: "docs" };
  return serveExisting(
    [
      ...COLLATIONS,
      `CREATE TABLE orgs (name text ${keyCollation} PRIMARY KEY, owner integer)`,
      `CREATE TABLE docs (id integer PRIMARY KEY, org_name text ${linkCollation})`,
      `INSERT INTO orgs VALUES ${orgs}`,
      "INSERT INTO docs VALUES (1, 'acme'), (2, 'ACME')",
    ],
    {
      resources: {
        orgs: published(entity("orgs", { name: String, owner: Number }, { docs }), {
          read: (viewer) => ({ owner: viewer?.id }),
        }),
        docs: published(entity("docs", { id: Number, org_name: String }, { org }), {
          read: (viewer) => ({ org: { owner: viewer?.id } }),
        }),
      },
    },
  );
}

test("P5: a link that ignores case only in the database gives a watch and an include the verdict of a fetch", async () => {
  const { client } = await serveOrgs("", `COLLATE ${CASELESS}`, "('acme', 1), ('ACME', 2)");
  const two = await client(2);
  expect((await two.fetch({ docs: [1, 2] })).missing).toEqual({ docs: [1] });
  expect((await two.watch({ resource: "docs", where: { org_name: "ACME" } })).result.ids).toEqual([2]);
  expect((await two.watch({ resource: "orgs", include: { docs: true } })).result.links.docs).toEqual([["ACME", [2]]]);
  expect((await two.watch({ resource: "orgs", where: { docs: { some: { id: 1 } } } })).result.ids).toEqual([]);
  expect(two.keys("docs")).toEqual([2]);
});

test("P2, P5: a key that ignores case is joined so from both sides, and a revocation reaches every spelling", async () => {
  const { client, sql } = await serveOrgs(`COLLATE ${CASELESS}`, "", "('Acme', 1)");
  const [fetcher, watcher] = [await client(1), await client(1)];
  await fetcher.fetch({ docs: [1, 2] });
  const list = await watcher.watch({ resource: "docs", where: { org: { name: "acme" } } });
  const tree = await watcher.watch({ resource: "orgs", include: { docs: true } });
  await sql`INSERT INTO docs VALUES (3, 'aCME')`;
  await watcher.settle();
  expect([fetcher.keys("docs"), list.result.ids, tree.result.links.docs]).toEqual([
    [1, 2],
    [1, 2, 3],
    [["Acme", [1, 2, 3]]],
  ]);
  await sql`UPDATE orgs SET owner = 2`;
  await Promise.all([fetcher.settle(), watcher.settle()]);
  expect([fetcher.keys("docs"), watcher.keys("docs")]).toEqual([[], []]);
});

test("P1: a column that is nullable only in the database is sorted and paged with its NULLs", async () => {
  const { walk } = await serveExisting(
    ["CREATE TABLE t (id integer PRIMARY KEY, n integer)", "INSERT INTO t VALUES (1, 5), (2, NULL), (3, 4)"],
    { resources: { t: published(entity("t", { id: Number, n: Number })) } },
  );
  expect([await walk("t", ["n"]), await walk("t", ["-n"])]).toEqual([
    [2, 3, 1],
    [1, 3, 2],
  ]);
});

const TIMES = `CREATE TABLE t (id integer PRIMARY KEY, at ${postgres ? "timestamp" : "datetime"})`;
const Times = entity("t", { id: Number, at: Date });

test("P1: with `timeZone`, rows, filters and pages agree across both changes of the clocks", async () => {
  // In New York 02:30 on 10 March was skipped, and 01:30 on 3 November was shown twice.
  const stored = [
    "2030-03-10 01:59:00",
    "2030-03-10 02:30:00",
    "2030-03-10 03:10:00",
    "2030-11-03 01:30:00",
    "2030-11-03 02:00:00",
  ];
  const { reader, ids, walk } = await serveExisting(
    [TIMES, `INSERT INTO t VALUES ${stored.map((at, i) => `(${i + 1}, '${at}')`).join()}`],
    { resources: { t: published(Times) } },
    { timeZone: "America/New_York" },
  );
  expect((await reader.fetch({ t: [1, 3, 4, 5] })).response.t.map((row) => row.at)).toEqual([
    "2030-03-10T06:59:00.000Z",
    "2030-03-10T07:10:00.000Z",
    "2030-11-03T05:30:00.000Z",
    "2030-11-03T07:00:00.000Z",
  ]);
  const where = (at: unknown) => ids("t", { where: { at } });
  expect(await where("2030-11-03T05:30:00.000Z")).toEqual([4]);
  expect(await where({ in: ["2030-03-10T06:59:00Z", "2030-11-03T06:30:00Z", "2030-11-03T07:00:00Z"] })).toEqual([1, 5]);
  expect(await where("2030-11-03T06:30:00.000Z")).toEqual([]);
  expect(await where({ gt: "2030-11-03T06:15:00.000Z" })).toEqual([5]);
  expect(await where({ lte: "2030-11-03T06:15:00.000Z" })).toEqual([1, 2, 3, 4]);
  expect(await walk("t", ["at"])).toEqual([1, 2, 3, 4, 5]);
});

test("P2: with `timeZone`, a time that is a key is fetched and followed", async () => {
  const { reader, sql } = await serveExisting(
    [
      `CREATE TABLE t (at ${postgres ? "timestamp" : "datetime"} PRIMARY KEY, n integer)`,
      "INSERT INTO t VALUES ('2030-01-01 09:00:00', 1)",
    ],
    { resources: { t: published(entity("t", { at: Date, n: Number })) } },
    { timeZone: "Asia/Tokyo" },
  );
  await reader.fetch({ t: ["2030-01-01T00:00:00.000Z"] });
  await sql`UPDATE t SET n = 2`;
  await reader.settle();
  expect(reader.all("t")).toEqual([{ at: "2030-01-01T00:00:00.000Z", n: 2 }]);
});

test("P6: with `timeZone`, a mutation stores, finds and reads times in that zone", async () => {
  const at = new Date("2030-01-01T00:00:00Z");
  const add = mutation(
    z.any(),
    async ({ db }) => {
      await db.insert(Times, { id: 1, at });
      const later = await db.countBy(Times, { at: MoreThan(new Date(at.getTime() + 1000)) });
      return [(await db.findOneByOrFail(Times, { at })).at, later];
    },
    { anonymous: true },
  );
  const app = { resources: { t: published(Times) }, mutations: { add } };
  const { reader, sql } = await serveExisting([TIMES], app, { timeZone: "Asia/Tokyo" });
  expect((await reader.mutate("add")).response).toEqual([at.toISOString(), 0]);
  expect((await sql`SELECT CAST(at AS text) AS at FROM t`)[0].at).toMatch(/^2030-01-01 09:00:00/);
});

test("`timeZone` must name a zone, and is asked for where the app's own times would be local", async () => {
  const app = { resources: { t: published(Times) } };
  await expect(serveExisting([TIMES], app, { timeZone: "+09:00" })).rejects.toThrow("IANA name");
  const zone = process.env.TZ;
  process.env.TZ = "Asia/Tokyo";
  onTestFinished(() => void (zone === undefined ? delete process.env.TZ : (process.env.TZ = zone)));
  const warnings = async (options) =>
    (await serveExisting([TIMES], app, options)).logged.filter(({ msg }) => msg.includes('timeZone: "Asia/Tokyo"'));
  // On SQLite TypeORM writes UTC in any process.
  expect([(await warnings({})).length, await warnings({ timeZone: "UTC" })]).toEqual([postgres ? 1 : 0, []]);
});
