import { randomUUID } from "node:crypto";
import type { EntityManager } from "typeorm";
import { Mail } from "../data/internal.ts";

export async function queueMail(db: EntityManager, user_id: number, post_id: number | null = null) {
  await db.insert(Mail, { id: randomUUID(), user_id, post_id, due_at: Date.now(), attempts: 0 });
}
