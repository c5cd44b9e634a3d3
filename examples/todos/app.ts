import { createHash } from "node:crypto";
import { defineApp, mutation, ReplenishError, resource, type Viewer } from "replenish/server";
import { IsNull, type EntityManager } from "typeorm";
import { z } from "zod";
import { List, Task } from "./entities.ts";

const readable = (viewer?: Viewer) => ({ or: [{ owner: { is_null: true } }, { owner: viewer?.id }] });

const resources = {
  lists: resource(List, {
    fields: ["id", "name"],
    computed: { private: (list) => list.owner !== null },
    read: readable,
  }),
  tasks: resource(Task, { fields: ["id", "text", "done", "list_id"], read: (viewer) => ({ list: readable(viewer) }) }),
};

const listsOf = (db: EntityManager, viewer: Viewer) =>
  db.findBy(List, [{ owner: IsNull() }, { owner: String(viewer.id) }]);

async function requireList(db: EntityManager, viewer: Viewer, id: number | undefined) {
  if (!(await listsOf(db, viewer)).some((list) => list.id === id))
    throw new ReplenishError("not_found", "there is no such list");
}

/** A, B, … Z, AA, AB, … */
const letters = (n: number): string =>
  (n < 26 ? "" : letters(Math.floor(n / 26) - 1)) + String.fromCharCode(65 + (n % 26));

const mutations = {
  create_list: mutation(z.object({ private: z.boolean() }), async ({ db, viewer, input }) => {
    const taken = new Set((await listsOf(db, viewer)).map((list) => list.name));
    let n = 0;
    while (taken.has(`List ${letters(n)}`)) n++;
    const list = await db.save(List, { name: `List ${letters(n)}`, owner: input.private ? String(viewer.id) : null });
    return { id: list.id };
  }),

  add_task: mutation(
    z.object({ list_id: z.int32(), text: z.string().trim().min(1).max(200) }),
    async ({ db, viewer, input }) => {
      await requireList(db, viewer, input.list_id);
      await db.insert(Task, input);
    },
  ),

  tick: mutation(z.object({ id: z.int32(), done: z.boolean() }), async ({ db, viewer, input }) => {
    await requireList(db, viewer, (await db.findOneBy(Task, { id: input.id }))?.list_id);
    await db.update(Task, input.id, { done: input.done });
  }),
};

export const app = defineApp({
  resources,
  mutations,
  // There are no accounts: each browser makes up a secret, and is known by its hash.
  authenticate: (secret) => ({ id: createHash("sha256").update(secret).digest("hex") }),
});
