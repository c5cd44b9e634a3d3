import { mutation, ReplenishError, type Viewer } from "replenish/server";
import type { EntityManager } from "typeorm";
import { z } from "zod";
import { Category, Membership, Post, Thread, User } from "../data/entities.ts";

const id = z.int32().positive();
const text = (max: number) =>
  z
    .string()
    .max(max, `is longer than ${max} characters`)
    .regex(/\S/, "can't be blank")
    .refine((value) => !value.includes("\0"), "can't hold a NUL character");
const title = text(200).trim();
const body = text(50_000);

interface Caller {
  db: EntityManager;
  viewer: Viewer;
}

const userId = (viewer: Viewer) => Number(viewer.id);
// What a viewer may not read gets the same answer as what is not there.
const absent = (field: string) =>
  new ReplenishError("invalid", `${field} does not exist`, { [field]: ["does not exist"] });
const notFound = (what: string) => new ReplenishError("not_found", `there is no such ${what}`);

async function readableCategory({ db, viewer }: Caller, category_id: number) {
  const category = await db.findOneBy(Category, { id: category_id });
  if (!category?.private) return category;
  return (await db.existsBy(Membership, { category_id, user_id: userId(viewer) })) ? category : null;
}

async function readableThread(caller: Caller, thread_id: number) {
  const thread = await caller.db.findOneBy(Thread, { id: thread_id });
  return thread && (await readableCategory(caller, thread.category_id)) && thread;
}

async function requireOwnPost(caller: Caller, post_id: number) {
  const post = await caller.db.findOneBy(Post, { id: post_id });
  if (!post || !(await readableThread(caller, post.thread_id))) throw notFound("post");
  if (post.user_id !== userId(caller.viewer))
    throw new ReplenishError("forbidden", "only its author may change a post");
}

async function requireOwnCategory(caller: Caller, category_id: number) {
  const category = await readableCategory(caller, category_id);
  if (!category) throw absent("category_id");
  if (!category.private || category.owner_id !== userId(caller.viewer))
    throw new ReplenishError("forbidden", "only the owner of a private category may change its members");
}

async function userNamed(db: EntityManager, username: string) {
  const user = await db.findOneBy(User, { username });
  if (!user) throw absent("username");
  return user;
}

/** Never all digits, which a finder would take for an id. */
async function freeSlug(db: EntityManager, entity: typeof Category | typeof Thread, name: string) {
  const plain = name.normalize("NFKC").toLowerCase();
  const words =
    plain
      .match(/[\p{L}\p{M}\p{N}]+/gu)
      ?.slice(0, 12)
      .join("-") ?? "untitled";
  const stem = /^\d+$/.test(words) ? `no-${words}` : words;
  for (let n = 1; ; n++) {
    const slug = n === 1 ? stem : `${stem}-${n}`;
    if (!(await db.getRepository<{ slug: string }>(entity.options.name).existsBy({ slug }))) return slug;
  }
}

const member = z.object({ category_id: id, username: text(100).trim().toLowerCase() });

export const mutations = {
  create_category: mutation(z.object({ title, private: z.boolean().default(false) }), async ({ db, viewer, input }) => {
    const slug = await freeSlug(db, Category, input.title);
    const category = await db.save(Category, { ...input, slug, owner_id: userId(viewer) });
    if (input.private) await db.insert(Membership, { category_id: category.id, user_id: userId(viewer) });
    return { id: category.id };
  }),

  create_thread: mutation(z.object({ category_id: id, title, body }), async (caller) => {
    const { db, viewer, input } = caller;
    if (!(await readableCategory(caller, input.category_id))) throw absent("category_id");
    const thread = await db.save(Thread, {
      title: input.title,
      slug: await freeSlug(db, Thread, input.title),
      category_id: input.category_id,
      author_id: userId(viewer),
    });
    await db.insert(Post, { body: input.body, thread_id: thread.id, user_id: userId(viewer) });
    return { id: thread.id };
  }),

  create_post: mutation(z.object({ thread_id: id, body }), async (caller) => {
    const { db, viewer, input } = caller;
    if (!(await readableThread(caller, input.thread_id))) throw absent("thread_id");
    const post = await db.save(Post, { ...input, user_id: userId(viewer) });
    await db.update(Thread, input.thread_id, { updated_at: new Date() });
    return { id: post.id };
  }),

  edit_post: mutation(z.object({ id, body }), async (caller) => {
    const { db, input } = caller;
    await requireOwnPost(caller, input.id);
    await db.update(Post, input.id, { body: input.body, updated_at: new Date() });
  }),

  delete_post: mutation(z.object({ id }), async (caller) => {
    await requireOwnPost(caller, caller.input.id);
    await caller.db.delete(Post, caller.input.id);
  }),

  delete_thread: mutation(z.object({ id }), async (caller) => {
    const { db, viewer, input } = caller;
    const thread = await readableThread(caller, input.id);
    if (!thread) throw notFound("thread");
    // A thread made by plain SQL may name no author.
    const first = await db.findOne(Post, { where: { thread_id: thread.id }, order: { id: "ASC" } });
    if ((thread.author_id ?? first?.user_id) !== userId(viewer))
      throw new ReplenishError("forbidden", "only its author may delete a thread");
    await db.delete(Thread, thread.id);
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
