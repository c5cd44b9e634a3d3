import fc from "fast-check";
import {
  backfill,
  denormalize,
  FieldMismatchError,
  merge,
  normalize,
  render,
  UnsupportedRelationError,
} from "replenish/shared";
import { DataSource } from "typeorm";
import { expect, onTestFinished, test } from "vitest";
import * as forum from "../support/entities.ts";
import { API, City, CityName, make, Mayor } from "./towns.ts";

const link = (field: string, ...ids: unknown[]) => ({ field, ids });

test("entities that TypeORM loaded become rows, with a link for each loaded relation and no other", async () => {
  const entities = [City, CityName, Mayor, API];
  const source = await new DataSource({
    type: "better-sqlite3",
    database: ":memory:",
    entities,
    synchronize: true,
  }).initialize();
  onTestFinished(() => source.destroy());
  await source.query("INSERT INTO city_name (id, text) VALUES (5, 'Delft')");
  await source.query("INSERT INTO city (id, nameId) VALUES (1, 5), (2, 5)");
  await source.query("INSERT INTO mayor (id, city_id) VALUES (7, 1)");
  await source.query("INSERT INTO api (path, cityId) VALUES ('/a', 2)");

  const city = { founded: null, notes: null };
  expect(normalize(await source.manager.find(CityName, { relations: { cities: { mayor: true } } }))).toEqual({
    city_name: { 5: { id: 5, text: "Delft", cities: link("city", 1, 2) } },
    city: { 1: { id: 1, ...city, mayor: link("mayor", 7) }, 2: { id: 2, ...city, mayor: link("mayor") } },
    mayor: { 7: { id: 7, seat: 1, deputyId: null } },
  });

  const api = await source.manager.findOneByOrFail(API, { path: "/a" });
  expect(normalize(api)).toEqual({ api: { "/a": { path: "/a" } } });
  await api.city;
  expect(normalize(api).api).toEqual({ "/a": { path: "/a", city: link("city", 2) } });
});

test("a name can be overridden, and an EntitySchema's plain rows work, composite keys too", () => {
  const category = { id: 2, memberships: [{ category_id: 2, user_id: 1 }] };
  const options = { entity: forum.Categories, entities: [forum.Memberships], names: { Category: "boards" } };
  expect(normalize(category, {}, options)).toEqual({
    boards: { 2: { id: 2, memberships: link("membership", [2, 1]) } },
    membership: { '["2","1"]': { category_id: 2, user_id: 1 } },
  });
  const more = normalize({ id: 3, memberships: [] }, normalize(category, {}, options), { entity: forum.Categories });
  expect(Object.keys(more.boards!)).toEqual(["2", "3"]);
  expect(Object.keys(normalize(make(API, { path: new Date(0) as any })).api!)).toEqual(["1970-01-01T00:00:00.000Z"]);
  expect(() => normalize(category)).toThrow("pass it as `entity`");
  expect(() => normalize(category, {}, { entity: forum.Categories })).toThrow("Membership is not known");
  expect(() => normalize(new City())).toThrow("a row of city has no id");
});

test("a row met twice: a value beats null, equal values agree, and different ones name the field", () => {
  const founded = () => new Date(0);
  const first = normalize(make(City, { id: 1, founded: founded(), notes: null, mayor: null }));
  const second = make(City, { id: 1, founded: founded(), notes: { a: [1] }, mayor: make(Mayor, { id: 7 }) });
  const both = { id: 1, founded: founded(), notes: { a: [1] }, mayor: link("mayor", 7) };
  expect(normalize(second, first).city![1]).toEqual(both);
  expect(merge(normalize(second), first, normalize(second)).city![1]).toEqual(both);
  expect(first.city![1]!.notes).toBeNull();

  const clash = () => merge([normalize(second), { city: { 1: { notes: { a: [2] } } } }]);
  expect(clash).toThrow(FieldMismatchError);
  expect(clash).toThrow("city 1 has two different values for notes");
  expect(() => normalize(make(City, { id: 1, founded: new Date(1) }), first)).toThrow("founded");
  expect(merge({ a: { 1: { b: link("b", 1, 2) } } }, { a: { 1: { b: link("b", 2, 1) } } }).a![1]).toEqual({
    b: link("b", 1, 2),
  });
});

test("inherited names are ordinary keys", () => {
  const map = normalize(["constructor", "__proto__"].map((path) => make(API, { path })));
  expect(Object.keys(merge(JSON.parse(JSON.stringify(map)), map).api!)).toEqual(["constructor", "__proto__"]);
  expect(denormalize(map, "api", ["__proto__", "toString"])).toEqual([{ path: "__proto__" }]);
});

const towns = () =>
  normalize([
    make(CityName, { id: 5, cities: [make(City, { id: 1 })] }),
    make(City, { id: 2 }),
    make(Mayor, { id: 7, seat: 1, deputyId: 8 }),
    make(Mayor, { id: 8, seat: null, deputyId: 9 }),
    make(Mayor, { id: 9, seat: 3 }),
  ]);

test("backfill fills to-one relations from either side, and leaves what the map does not tell", () => {
  const map = towns();
  const filled = backfill(map, { city: ["mayor", "name"], mayor: ["city"], api: ["city"] });
  expect(filled.city).toEqual({ 1: { id: 1, mayor: link("mayor", 7), name: link("city_name", 5) }, 2: { id: 2 } });
  expect(Object.values(filled.mayor!).map(({ city }) => city)).toEqual([link("city", 1), link("city"), undefined]);
  expect(map).toEqual(towns());
});

test("backfill goes through another to-one, also in a map that was JSON", () => {
  const map = JSON.parse(JSON.stringify(towns()));
  const wanted = { mayor: ["city.name", { second: "deputy.deputy" }] };
  expect(() => backfill(map, wanted)).toThrow("the entity of mayor is not known");
  const { mayor } = backfill(map, wanted, { entities: [Mayor] });
  expect(mayor![7]).toMatchObject({ name: link("city_name", 5), second: link("mayor", 9) });
  expect(mayor![8]).toEqual({ id: 8, seat: null, deputyId: 9, name: link("city_name") });
});

test.each([
  ["city_name", "cities", "city_name.cities cannot be backfilled: it is a to-many"],
  ["city", "name.cities", "it is a to-many"],
  ["city", "river", "there is no such relation"],
  ["mayor", "deputy.deputy", "deputy is taken"],
])("backfill refuses %s.%s", (resource, relation, message) => {
  const attempt = () => backfill(towns(), { [resource]: [relation] });
  expect(attempt).toThrow(UnsupportedRelationError);
  expect(attempt).toThrow(message);
});

test("views see their row and the whole map, and a resource with no view is not shown", () => {
  const shown = render(towns(), {
    city: ({ id }, map) => Object.values(map.mayor!).some(({ seat }) => seat === id),
    api: () => 1,
  });
  expect(shown).toEqual({ city: { 1: true, 2: false }, api: {} });
});

test("denormalize undoes normalize, for any graph with cycles", () => {
  const choices = fc.array(fc.option(fc.nat(), { nil: undefined }), { minLength: 1, maxLength: 12 });
  fc.assert(
    fc.property(choices, (picks) => {
      const name = make(CityName, { id: 1, cities: [] });
      const mayors = picks.map((_, id) => make(Mayor, { id }));
      mayors.forEach((mayor, id) => {
        if (picks[id] !== undefined) mayor.deputy = mayors[picks[id] % (mayors.length + 1)] ?? null;
        mayor.city = make(City, { id, mayor, name, notes: link("mayor", 0) });
        name.cities.push(mayor.city);
      });
      const [back] = denormalize(normalize(name), "city_name", [1]) as any[];
      expect(back).toEqual(name);
      expect(back.cities[0].mayor.city).toBe(back.cities[0]);
    }),
    { seed: 1, numRuns: 40 },
  );
});

test("a chain of 20,000 rows needs no deep stack", () => {
  let top = make(Mayor, { id: 0 });
  for (let id = 1; id < 20_000; id++) top = make(Mayor, { id, deputy: top });
  let length = 0;
  for (let at: any = denormalize(normalize(top), "mayor", [top.id])[0]; at; at = at.deputy) length++;
  expect(length).toBe(20_000);
});
