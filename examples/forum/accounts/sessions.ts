import { randomUUID } from "node:crypto";
import { SignJWT } from "jose";
import { jwt, type Authenticate } from "replenish/server";
import type { EntityManager } from "typeorm";
import { avatarUrl } from "../app/render.ts";
import { Secret, Session, type User } from "../data/entities.ts";

const signingSecret = async (db: EntityManager) => (await db.findOneByOrFail(Secret, { name: "jwt" })).value;

export async function openSession(db: EntityManager, user: User) {
  const id = randomUUID();
  await db.insert(Session, { id, user_id: user.id });
  const token = new SignJWT({ sub: String(user.id), jti: id })
    .setProtectedHeader({ alg: "HS256" })
    .setExpirationTime("30d");
  return {
    jwt: await token.sign(Buffer.from(await signingSecret(db))),
    user: { id: user.id, username: user.username, name: user.name, avatar_url: avatarUrl(user) },
  };
}

export const authenticate: Authenticate = async (token, context) =>
  jwt({
    secret: await context.transaction(({ db }) => signingSecret(db)),
    async viewer({ jti = "" }) {
      const session = await context.transaction(({ db }) => db.findOneBy(Session, { id: jti }));
      return session && { id: session.user_id, session: session.id };
    },
  })(token, context);
