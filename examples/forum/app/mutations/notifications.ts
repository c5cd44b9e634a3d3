import { mutation } from "replenish/server";
import { LessThanOrEqual, type EntityManager } from "typeorm";
import { z } from "zod";
import { Notification, Subscription, User, type Post, type Thread } from "../../data/entities.ts";
import { queueMail } from "../../mail/queue.ts";
import { id } from "./inputs.ts";
import { absent, readableThread, userId } from "./rights.ts";

const AUDIENCE = `
  SELECT id, email_confirmed AND wants_mail AS by_mail FROM users
  WHERE id <> :author
    AND id IN (SELECT user_id FROM posts WHERE thread_id = :thread UNION SELECT user_id FROM subscriptions WHERE thread_id = :thread)
    AND id NOT IN (SELECT user_id FROM subscriptions WHERE thread_id = :thread AND NOT watching)
    AND (NOT (SELECT private FROM categories WHERE id = :category) OR id IN (SELECT user_id FROM memberships WHERE category_id = :category))`;

/** Tells those who posted in or watch the thread, in the post's own transaction. */
export async function notify(db: EntityManager, thread: Thread, post: Post) {
  const about = { author: post.user_id, thread: thread.id, category: thread.category_id };
  const audience = await db.query<{ id: number; by_mail: unknown }[]>(
    ...db.dataSource.driver.escapeQueryWithParameters(AUDIENCE, about),
  );
  for (const { id: user_id, by_mail } of audience) {
    await db
      .createQueryBuilder()
      .insert()
      .into(Notification)
      .values({ user_id, post_id: post.id })
      .updateEntity(false)
      .execute();
    if (by_mail) await queueMail(db, user_id, post.id);
  }
}

export const notificationMutations = {
  watch_thread: mutation(z.object({ thread_id: id, watching: z.boolean() }), async (caller) => {
    const { db, viewer, input } = caller;
    if (!(await readableThread(caller, input.thread_id))) throw absent("thread_id");
    const mine = { thread_id: input.thread_id, user_id: userId(viewer) };
    const { affected } = await db.update(Subscription, mine, { watching: input.watching });
    if (!affected) await db.insert(Subscription, { ...mine, watching: input.watching });
  }),

  see_notifications: mutation(z.object({ up_to: id }), async ({ db, viewer, input }) => {
    await db.update(
      Notification,
      { user_id: userId(viewer), seen: false, id: LessThanOrEqual(input.up_to) },
      { seen: true },
    );
  }),

  set_mail: mutation(z.object({ wanted: z.boolean() }), async ({ db, viewer, input }) => {
    await db.update(User, userId(viewer), { wants_mail: input.wanted });
  }),
};
