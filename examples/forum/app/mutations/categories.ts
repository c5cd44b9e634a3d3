import { mutation, ReplenishError } from "replenish/server";
import type { EntityManager } from "typeorm";
import { z } from "zod";
import { Category, Membership, User } from "../../data/entities.ts";
import { firstFree, slugOf } from "../../data/names.ts";
import { id, text, title } from "./inputs.ts";
import { absent, requireOwnCategory, userId } from "./rights.ts";

const member = z.object({ category_id: id, username: text(100).trim().toLowerCase() });

async function userNamed(db: EntityManager, username: string) {
  const user = await db.findOneBy(User, { username });
  if (!user) throw absent("username");
  return user;
}

export const categoryMutations = {
  create_category: mutation(z.object({ title, private: z.boolean().default(false) }), async ({ db, viewer, input }) => {
    const slug = await firstFree(slugOf(input.title), (slug) => db.existsBy(Category, { slug }));
    const category = await db.save(Category, { ...input, slug, owner_id: userId(viewer) });
    if (input.private) await db.insert(Membership, { category_id: category.id, user_id: userId(viewer) });
    return { id: category.id };
  }),

  add_member: mutation(member, async (caller) => {
    const { db, input } = caller;
    await requireOwnCategory(caller, input.category_id);
    const membership = { category_id: input.category_id, user_id: (await userNamed(db, input.username)).id };
    if (!(await db.existsBy(Membership, membership))) await db.insert(Membership, membership);
  }),

  remove_member: mutation(member, async (caller) => {
    const { db, viewer, input } = caller;
    await requireOwnCategory(caller, input.category_id);
    const user = await userNamed(db, input.username);
    if (user.id === userId(viewer))
      throw new ReplenishError("invalid", "the owner cannot be removed", { username: ["is the owner"] });
    await db.delete(Membership, { category_id: input.category_id, user_id: user.id });
  }),
};
