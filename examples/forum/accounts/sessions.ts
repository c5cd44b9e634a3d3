import { randomUUID } from "node:crypto";
import type { Context } from "hono";
import { errors, SignJWT } from "jose";
import { jwt, ReplenishError } from "replenish/server";
import { LessThan, type EntityManager } from "typeorm";
import { avatarUrl } from "../app/render.ts";
import type { Forum } from "../context.ts";
import type { User } from "../data/entities.ts";
import { Session } from "../data/internal.ts";
import { unreadable } from "../data/source.ts";

const LIFETIME_MS = 30 * 24 * 60 * 60_000;

export async function openSession({ secret }: Forum, db: EntityManager, user: User) {
  const session = { id: randomUUID(), user_id: user.id, expires_at: Date.now() + LIFETIME_MS };
  await db.delete(Session, { user_id: user.id, expires_at: LessThan(Date.now()) });
  await db.insert(Session, session);
  const token = new SignJWT({ sub: String(user.id), jti: session.id })
    .setProtectedHeader({ alg: "HS256" })
    .setExpirationTime(new Date(session.expires_at));
  return {
    jwt: await token.sign(secret),
    user: { id: user.id, username: user.username, name: user.name, avatar_url: avatarUrl(user) },
  };
}

export async function viewerOf({ secret, read, server }: Forum, token: string) {
  return jwt({
    secret,
    async viewer({ jti = "" }) {
      const session = await read.findOneBy(Session, { id: jti }).catch(unreadable);
      return session && { id: session.user_id, session: session.id };
    },
  })(token, server);
}

/** The viewer of a request's bearer token, if it has a valid one. */
export const bearerOf = (forum: Forum, c: Context) =>
  viewerOf(forum, c.req.header("authorization")?.replace(/^Bearer /i, "") ?? "").catch((error: unknown) => {
    if (error instanceof errors.JOSEError || (error as ReplenishError).reason === "unauthorized") return undefined;
    throw error;
  });

export async function requireBearer(forum: Forum, c: Context) {
  const viewer = await bearerOf(forum, c);
  if (!viewer) throw new ReplenishError("unauthorized", "the bearer token is missing or not valid");
  return viewer;
}
