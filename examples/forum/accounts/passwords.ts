import { randomUUID } from "node:crypto";
import { hash, verify } from "@node-rs/argon2";
import { Hono, type Context } from "hono";
import { ReplenishError } from "replenish/server";
import { Not } from "typeorm";
import { z } from "zod";
import type { Forum } from "../context.ts";
import { User } from "../data/entities.ts";
import { Session } from "../data/internal.ts";
import { unreadable } from "../data/source.ts";
import { readBody } from "../http.ts";
import { queueMail } from "../mail/queue.ts";
import type { Attempts } from "./attempts.ts";
import * as fields from "./fields.ts";
import { openSession, requireBearer } from "./sessions.ts";

const registration = z.object({
  username: fields.username,
  password: fields.password,
  name: fields.line.nullish(),
  email: z.preprocess((given) => (typeof given === "string" ? given.trim() || null : given), fields.email.nullish()),
});

// Checked in place of an unknown user's hash, so that the answer takes as long.
const decoy = hash(randomUUID());

export async function signIn(forum: Forum, attempts: Attempts, c: Context, given: z.infer<typeof fields.credentials>) {
  const { username, password } = given;
  attempts.countAddress(c);
  attempts.count(`user ${username}`, 10);
  const user = await forum.read.findOneBy(User, { username }).catch(unreadable);
  const matches = await verify(user?.password_hash ?? (await decoy), password);
  const wrong = new ReplenishError("unauthorized", "the username or password is wrong");
  if (!user?.password_hash || !matches) throw wrong;
  attempts.forget(`user ${username}`);
  const { id, password_hash } = user;
  return forum.server.transaction(async ({ db }) => {
    // It may have been changed while it was being checked.
    if (!(await db.existsBy(User, { id, password_hash }))) throw wrong;
    return openSession(forum, db, user);
  });
}

export const passwordRoutes = (forum: Forum, attempts: Attempts) =>
  new Hono()
    .post("/users", async (c) => {
      attempts.countAddress(c);
      const { username, password, name, email } = await readBody(c, registration);
      const password_hash = await hash(password);
      const session = await forum.server.transaction(async ({ db, afterCommit }) => {
        const user = await db.save(User, { username, name: name || username, email, password_hash });
        if (email) await queueMail(db, user.id);
        afterCommit(forum.sendMail);
        return openSession(forum, db, user);
      });
      return c.json(session, 201);
    })
    .post("/sessions", async (c) =>
      c.json(await signIn(forum, attempts, c, await readBody(c, fields.credentials)), 201),
    )
    .get("/sessions", async (c) => c.json({ user_id: (await requireBearer(forum, c)).id }))
    .delete("/sessions", async (c) => {
      const viewer = await requireBearer(forum, c);
      await forum.server.transaction(({ db }) => db.delete(Session, { id: String(viewer.session) }));
      forum.server.disconnect(viewer.id);
      return c.body(null, 204);
    })
    .put("/password", async (c) => {
      attempts.countAddress(c);
      const viewer = await requireBearer(forum, c);
      const password_hash = await hash((await readBody(c, z.object({ password: fields.password }))).password);
      await forum.server.transaction(async ({ db }) => {
        await db.update(User, viewer.id, { password_hash });
        await db.delete(Session, { user_id: Number(viewer.id), id: Not(String(viewer.session)) });
      });
      forum.server.disconnect(viewer.id);
      return c.body(null, 204);
    });
