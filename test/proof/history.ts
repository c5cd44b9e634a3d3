// The simulation's app. Every transaction ends by ticking a clock that all clients hold, and by noting what the
// database then is. So any frame can be compared with the very state that it claims to show.
import { defineApp, mutation, ReplenishError, resource } from "replenish/server";
import { EntitySchema } from "typeorm";
import { z } from "zod";
import { authenticate, resources } from "../support/app.ts";
import { forum } from "./forum.ts";
import { Oracle } from "./oracle.ts";

type Sql = Oracle["sql"];

const id = { type: "integer", primary: true, generated: true } as const;
const Clock = new EntitySchema<any>({ name: "clocks", columns: { id, time: { type: "integer" } } });
const Ledger = new EntitySchema<any>({ name: "ledger", columns: { id, entry: { type: "text" } } });
const Note = new EntitySchema<any>({
  name: "notes",
  columns: { id, writer: { type: "integer" }, text: { type: "text" }, meta: { type: "simple-json" } },
});

export const keyText = (name: string, row) => JSON.stringify(forum[name]!.key.map((field) => row[field]));

/** What a client may ask of the notes, each with the same question in JavaScript. */
export const NOTE_FILTERS: [query: object, matches: (note) => boolean][] = [
  [{}, () => true],
  [{ where: { meta: { has: 1 } } }, ({ meta }) => meta.includes(1)],
  [{ where: { meta: { path: [0], gte: 1 } } }, ({ meta }) => meta[0] >= 1],
  [{ search: "editing" }, ({ text }) => text.startsWith("edited")],
];

export class History {
  readonly #states = new Map<number, Record<string, any[]>>();

  /** A transaction that then fails leaves a note that the next one to take its time replaces. */
  async tick(sql: Sql) {
    await sql("UPDATE clocks SET time = time + 1");
    const state: Record<string, any[]> = {};
    for (const [name, { fields }] of Object.entries(forum))
      state[name] = await sql(`SELECT "${Object.keys(fields).join('", "')}" FROM ${name}`);
    for (const category of state.categories!) category.private = Boolean(category.private);
    this.#states.set((await sql("SELECT time FROM clocks"))[0].time, state);
  }

  /** The row as `viewer` could read it at `time`. */
  readable(time: number, viewer: number | undefined, name: string, key: unknown) {
    const state = this.#states.get(time)!;
    const find = (of: string, by: unknown) =>
      state[of]!.find((row) => keyText(of, row) === JSON.stringify([by].flat()));
    const row = find(name, key);
    if (!row) return undefined;
    if (name === "posts") return this.readable(time, viewer, "threads", row.thread_id) && row;
    if (name === "threads") return this.readable(time, viewer, "categories", row.category_id) && row;
    if (name === "categories") return !row.private || find("memberships", [row.id, viewer]) ? row : undefined;
    return name !== "memberships" || row.user_id === viewer ? row : undefined;
  }
}

export function simulatedApp(history: History) {
  // It reads and then writes, so that a lost update would show in the sum.
  const transfer = mutation(z.any(), async ({ db, input: { entry, from, to, statement, refuse } }) => {
    await db.insert(Ledger, { entry });
    for (const [user, by] of [
      [from, -1],
      [to, 1],
    ]) {
      const [{ balance }] = await db.query(`SELECT balance FROM users WHERE id = ${user}`);
      if (refuse && by > 0) throw new ReplenishError("forbidden", "refused halfway");
      await db.query(`UPDATE users SET balance = ${balance + by} WHERE id = ${user}`);
    }
    await db.query(statement);
    await history.tick((text) => db.query(text));
    return entry;
  });
  const clocks = resource(Clock, { fields: ["id", "time"], read: true });
  // Clients write these by the resource's write rules. That ticks no clock, so they are no part of the history.
  const notes = resource(Note, {
    fields: ["id", "writer", "text", "meta"],
    search: { fullText: ["text"] },
    read: true,
    write: {
      insert: { fields: ["writer", "text", "meta"], allow: true },
      update: { fields: ["text", "meta"], allow: () => ({ text: { ne: "refused" } }) },
      delete: { allow: true },
    },
  });
  return defineApp({
    resources: { ...resources, clocks, notes },
    entities: [Ledger],
    mutations: { transfer },
    authenticate,
  });
}
