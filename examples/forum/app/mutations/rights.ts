// Who may write where. What a viewer may not read gets the same answer as what is not there.
import { ReplenishError, type Viewer } from "replenish/server";
import type { EntityManager } from "typeorm";
import { Category, Membership, Post, Thread } from "../../data/entities.ts";

export interface Caller {
  db: EntityManager;
  viewer: Viewer;
}

export const userId = (viewer: Viewer) => Number(viewer.id);

export const absent = (field: string) =>
  new ReplenishError("invalid", `${field} does not exist`, { [field]: ["does not exist"] });
export const notFound = (what: string) => new ReplenishError("not_found", `there is no such ${what}`);

export async function readableCategory({ db, viewer }: Caller, category_id: number) {
  const category = await db.findOneBy(Category, { id: category_id });
  if (!category?.private) return category;
  return (await db.existsBy(Membership, { category_id, user_id: userId(viewer) })) ? category : null;
}

export async function readableThread(caller: Caller, thread_id: number) {
  const thread = await caller.db.findOneBy(Thread, { id: thread_id });
  return thread && (await readableCategory(caller, thread.category_id)) && thread;
}

export async function requireOwnPost(caller: Caller, post_id: number) {
  const post = await caller.db.findOneBy(Post, { id: post_id });
  if (!post || !(await readableThread(caller, post.thread_id))) throw notFound("post");
  if (post.user_id !== userId(caller.viewer))
    throw new ReplenishError("forbidden", "only its author may change a post");
  return post;
}

export async function requireOwnCategory(caller: Caller, category_id: number) {
  const category = await readableCategory(caller, category_id);
  if (!category) throw absent("category_id");
  if (!category.private || category.owner_id !== userId(caller.viewer))
    throw new ReplenishError("forbidden", "only the owner of a private category may change its members");
}
