import { CodeChallengeMethod, generateCodeVerifier, generateState, OAuth2Client } from "arctic";
import { Hono } from "hono";
import { deleteCookie, getCookie, setCookie } from "hono/cookie";
import { ReplenishError } from "replenish/server";
import { IsNull, type EntityManager } from "typeorm";
import { z } from "zod";
import type { Forum } from "../context.ts";
import { User } from "../data/entities.ts";
import { firstFree, usernameOf } from "../data/names.ts";
import { readBody } from "../http.ts";
import type { Attempts } from "./attempts.ts";
import { GITHUB_URL, identify, type GitHubOptions, type Identity } from "./github-api.ts";
import { openSession } from "./sessions.ts";

const COOKIE = "github_sign_in";

/** An address joins two accounts only if both GitHub and the forum have verified it. */
async function accountFor(db: EntityManager, { id, login, name, email }: Identity) {
  const github_id = String(id);
  const known = await db.findOneBy(User, { github_id });
  if (known) return known;
  const namesake = email && (await db.findOneBy(User, { email, email_confirmed: true, github_id: IsNull() }));
  if (namesake) return db.save(User, { ...namesake, github_id });
  const free = email !== undefined && !(await db.existsBy(User, { email }));
  const username = await firstFree(usernameOf(login), (username) => db.existsBy(User, { username }));
  return db.save(User, { username, name: name || login, github_id, email: free ? email : null, email_confirmed: free });
}

export function githubRoutes(forum: Forum, attempts: Attempts, options: GitHubOptions) {
  const { url = GITHUB_URL } = options;
  const redirect_uri = `${forum.publicUrl}/sign-in/github`;
  const client = new OAuth2Client(options.clientId, options.clientSecret, redirect_uri);
  const cookie = {
    path: "/api",
    httpOnly: true,
    sameSite: "Lax",
    secure: forum.publicUrl.startsWith("https:"),
  } as const;

  return new Hono()
    .get("/github", (c) => {
      const [state, verifier] = [generateState(), generateCodeVerifier()];
      setCookie(c, COOKIE, `${state}.${verifier}`, { ...cookie, maxAge: 600 });
      const authorize = `${url}/login/oauth/authorize`;
      return c.redirect(
        client.createAuthorizationURLWithPKCE(authorize, state, CodeChallengeMethod.S256, verifier, ["user:email"]),
      );
    })
    .post("/sessions/github", async (c) => {
      attempts.countAddress(c);
      const given = await readBody(c, z.object({ code: z.string(), state: z.string() }));
      const [state, verifier] = getCookie(c, COOKIE)?.split(".") ?? [];
      deleteCookie(c, COOKIE, cookie);
      if (!verifier || state !== given.state)
        throw new ReplenishError("unauthorized", "this sign-in was not started in this browser");
      const identity = await identify(options, { code: given.code, code_verifier: verifier, redirect_uri });
      return c.json(
        await forum.server.transaction(async ({ db }) => openSession(forum, db, await accountFor(db, identity))),
        201,
      );
    });
}
