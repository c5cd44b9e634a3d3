import { mutation, ReplenishError } from "replenish/server";
import { z } from "zod";
import { Post, Thread } from "../../data/entities.ts";
import { firstFree, slugOf } from "../../data/names.ts";
import { linksIn } from "../../markdown.ts";
import { body, id, title } from "./inputs.ts";
import { notify } from "./notifications.ts";
import { absent, notFound, readableCategory, readableThread, requireOwnPost, userId } from "./rights.ts";

/** Called once a post's new body is committed. */
export type AfterWriting = (post: Pick<Post, "id" | "body">) => unknown;

export const postMutations = (afterWriting: AfterWriting) => ({
  create_thread: mutation(z.object({ category_id: id, title, body }), async (caller) => {
    const { db, viewer, input, afterCommit } = caller;
    if (!(await readableCategory(caller, input.category_id))) throw absent("category_id");
    const thread = await db.save(Thread, {
      title: input.title,
      slug: await firstFree(slugOf(input.title), (slug) => db.existsBy(Thread, { slug })),
      category_id: input.category_id,
      author_id: userId(viewer),
    });
    const post = await db.save(Post, { body: input.body, thread_id: thread.id, user_id: userId(viewer) });
    afterCommit(() => afterWriting(post));
    return { id: thread.id };
  }),

  create_post: mutation(z.object({ thread_id: id, body }), async (caller) => {
    const { db, viewer, input, afterCommit } = caller;
    const thread = await readableThread(caller, input.thread_id);
    if (!thread) throw absent("thread_id");
    const post = await db.save(Post, { ...input, user_id: userId(viewer) });
    await db.update(Thread, thread.id, { updated_at: new Date() });
    await notify(db, thread, post);
    afterCommit(() => afterWriting(post));
    return { id: post.id };
  }),

  edit_post: mutation(z.object({ id, body }), async (caller) => {
    const { db, input, afterCommit } = caller;
    const { oembeds } = await requireOwnPost(caller, input.id);
    const kept = oembeds.filter(([url]) => linksIn(input.body).includes(url));
    await db.update(Post, input.id, { body: input.body, oembeds: kept, updated_at: new Date() });
    afterCommit(() => afterWriting(input));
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
});
