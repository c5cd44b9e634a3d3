// Write rules take values as they are on the wire, and go through the entity as the app's own `save` does.
import { defineApp, resource } from "replenish/server";
import * as orm from "typeorm";
import { expect, test } from "vitest";
import { authenticate } from "../support/app.ts";
import { dialect } from "../support/database.ts";
import { serveApp } from "../support/server.ts";

const postgres = dialect === "postgres";
const nullable = true;
const time = postgres ? "timestamp" : "datetime";

async function serveWritable(entity, fields: string[], written: string[], entities: unknown[] = []) {
  const write = {
    insert: { fields: written, allow: true },
    update: { fields: written.filter((field) => field !== "id"), allow: true },
    delete: { allow: true },
  };
  const things = resource<any, string>(entity, { fields, read: true, write } as any);
  const world = await serveApp(defineApp({ authenticate, resources: { things }, entities: entities as any }));
  const one = await world.client(1);
  return { ...world, one, send: async (operation, input) => (await one.mutate(`things.${operation}`, input)).response };
}

test("what a client writes is what it reads back, for every kind of value", async () => {
  const cents = {
    to: (value) => (value == null ? value : Math.round(value * 100)),
    from: (value) => value && value / 100,
  };
  const seconds = { to: (date) => date && date.getTime() / 1000, from: (value) => value && new Date(value * 1000) };
  const columns = {
    id: { type: postgres ? "uuid" : "text", primary: true },
    at: { type: time, nullable },
    day: { type: "date", nullable },
    price: { type: "decimal", precision: 12, scale: 2, nullable },
    big: { type: "bigint", nullable },
    ratio: { type: "float", nullable },
    done: { type: "boolean", nullable },
    bytes: { type: postgres ? "bytea" : "blob", nullable },
    data: { type: postgres ? "jsonb" : "simple-json", nullable },
    words: postgres ? { type: "text", array: true, nullable } : { type: "simple-array", nullable },
    mood: { type: "simple-enum", enum: ["sad", "glad"], nullable },
    cost: { type: "integer", transformer: cents, nullable },
    seen: { type: "integer", transformer: seconds, nullable },
  };
  const names = Object.keys(columns);
  const { one, send, sql } = await serveWritable(
    new orm.EntitySchema<any>({ name: "things", columns: columns as any }),
    names,
    names,
  );
  const id = "0a000000-0000-4000-8000-00000000000b";
  const fields = {
    at: "2030-06-01T23:30:00.123Z",
    day: "2030-01-31",
    price: "1234.50",
    big: "9007199254740993",
    ratio: 0.1,
    done: false,
    bytes: "AP8=",
    data: [{ a: [1, null] }, "'"],
    words: ["a", "b c"],
    mood: "glad",
    cost: 12.34,
    seen: "2030-01-01T00:00:00.000Z",
  };
  const blank = Object.fromEntries(Object.keys(fields).map((name) => [name, null]));
  await one.fetch({ things: [id] });
  expect(await send("insert", { id, ...fields })).toEqual({ key: id });
  expect(one.get("things", id)).toEqual({ id, ...fields });
  expect(await sql`SELECT cost, seen FROM things`).toEqual([{ cost: 1234, seen: 1_893_456_000 }]);
  for (const next of [blank, fields]) {
    expect(await send("update", { key: id, fields: next })).toBe(null);
    expect(one.get("things", id)).toEqual({ id, ...next });
  }

  const deep = JSON.parse("[".repeat(500) + "]".repeat(500));
  const wrong = {
    at: "soon",
    day: "2030-02-30",
    price: "1,5",
    big: 1.5,
    ratio: "1",
    done: 1,
    bytes: "!",
    data: deep,
    words: [1],
    mood: "mad",
    cost: "x",
    seen: 5,
  };
  expect(Object.keys((await send("update", { key: id, fields: wrong })).errors)).toEqual(Object.keys(wrong));
});

test("listeners, versions, masks, undeclared join columns and soft deletion work as in the app", async () => {
  class Thing {
    [field: string]: any;
    slugify() {
      this.slug = this.title.toLowerCase();
    }
  }
  class Shelf {}
  const mask = { to: (value) => value, from: (value) => `****${value.slice(-4)}` };
  const decorators = {
    id: [orm.PrimaryGeneratedColumn({ type: "integer" })],
    title: [orm.Column("text")],
    slug: [orm.Column("text")],
    card: [orm.Column("text", { transformer: mask })],
    version: [orm.VersionColumn({ type: "integer" })],
    gone: [orm.DeleteDateColumn({ type: time })],
    shelf: [orm.ManyToOne(() => Shelf, { cascade: true, eager: true }), orm.JoinColumn({ name: "shelf_id" })],
    slugify: [orm.BeforeInsert(), orm.BeforeUpdate()],
  };
  for (const [name, list] of Object.entries(decorators)) for (const decorate of list) decorate(Thing.prototype, name);
  orm.PrimaryColumn("integer")(Shelf.prototype, "id");
  orm.Entity("things")(Thing);
  orm.Entity("shelves")(Shelf);
  const { send, sql } = await serveWritable(Thing, ["id", "title", "card"], ["title", "card", "shelf_id"], [Shelf]);
  await sql`INSERT INTO shelves (id) VALUES (1), (2)`;
  const stored = () => sql`SELECT slug, card, version, shelf_id FROM things WHERE gone IS NULL`;

  expect(await send("insert", { title: "First", card: "4111111111114444", shelf_id: 1 })).toEqual({ key: 1 });
  expect(await send("update", { key: 1, fields: { title: "Second", card: "****4444", shelf_id: 2 } })).toBe(null);
  expect(await stored()).toEqual([{ slug: "second", card: "4111111111114444", version: 2, shelf_id: 2 }]);
  expect((await send("update", { key: 1, fields: { shelf_id: 9 } })).errors).toEqual({ shelf_id: ["does not exist"] });
  expect(await send("update", { key: 1, fields: { shelf_id: null } })).toBe(null);
  expect(await stored()).toMatchObject([{ shelf_id: null }]);

  expect(await send("delete", { key: 1 })).toBe(null);
  expect([await stored(), await sql`SELECT id FROM things`]).toEqual([[], [{ id: 1 }]]);
  expect((await send("update", { key: 1, fields: { title: "Back" } })).reason).toBe("not_found");
});

const keyedByTime = (at: object) =>
  new orm.EntitySchema<any>({
    name: "things",
    columns: { id: { type: "integer", primary: true }, at: { ...at, primary: true }, n: { type: "integer" } } as any,
  });

test.each(postgres ? ["timestamptz", "timestamp"] : ["datetime"])(
  "a row with microseconds in its %s key is written, and its neighbour is not",
  async (type) => {
    const { send, sql } = await serveWritable(keyedByTime({ type }), ["id", "at", "n"], ["n"]);
    const key = [1, "2025-05-01T00:00:00.123456Z"];
    // SQLite compares times to the millisecond.
    const neighbour = `2025-05-01 00:00:00.${postgres ? 123 : 122}`;
    await sql(`INSERT INTO things VALUES (1, '${neighbour}', 1), (1, '${key[1]}', 2)`);
    const stored = () => sql`SELECT n FROM things ORDER BY n`;
    expect(await send("update", { key, fields: { n: 3 } })).toBe(null);
    expect(await stored()).toEqual([{ n: 1 }, { n: 3 }]);
    expect(await send("delete", { key })).toBe(null);
    expect(await stored()).toEqual([{ n: 1 }]);
  },
);

test("an insert gives the key as rows show it", async () => {
  const at = "2025-05-01T00:00:00.123756Z";
  const cases: [column: object, given: string | undefined, shown: string][] = postgres
    ? [
        [{ type: "char", length: 5 }, "Z", "Z    "],
        [{ type: "timestamptz" }, at, at],
        [{ type: "timestamptz", precision: 3 }, at, "2025-05-01T00:00:00.124Z"],
        [{ type: "timestamptz", default: at }, undefined, at],
      ]
    : [[{ type: "datetime" }, at, "2025-05-01T00:00:00.123Z"]];
  for (const [column, given, shown] of cases) {
    const write = { insert: { fields: ["id", "at", "n"], allow: () => ({ n: 1 }) } };
    const things = resource<any, string>(keyedByTime(column), { fields: ["id", "at", "n"], read: true, write } as any);
    const one = await (await serveApp(defineApp({ authenticate, resources: { things } }))).client(1);
    const { response } = await one.mutate("things.insert", { id: 1, at: given, n: 1 });
    expect.soft(response).toEqual({ key: [1, shown] });
    expect.soft((await one.watch({ resource: "things" })).result.ids).toEqual([[1, shown]]);
  }
});
