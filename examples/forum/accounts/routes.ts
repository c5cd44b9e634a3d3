import { randomUUID } from "node:crypto";
import { getConnInfo } from "@hono/node-server/conninfo";
import { hash, verify } from "@node-rs/argon2";
import { Hono, type Context } from "hono";
import { LRUCache } from "lru-cache";
import { ReplenishError, type Server } from "replenish/server";
import { z } from "zod";
import { Session, User } from "../data/entities.ts";
import { authenticate, openSession } from "./sessions.ts";

const line = z
  .string()
  .trim()
  .max(254)
  .regex(/^\P{Cc}*$/u, "can't hold control characters");
const credentials = z.object({ username: line.toLowerCase(), password: z.string().max(1000) });
const registration = z.object({
  username: line
    .toLowerCase()
    .regex(/^(?!\d+$)[a-z\d][\w.-]{0,39}$/, "must be up to 40 letters, digits, . _ or -, and not all digits"),
  password: z.string().min(8, "must be at least 8 characters").max(1000),
  name: line.optional(),
  email: line
    .toLowerCase()
    .pipe(z.email("is not an e-mail address").or(z.literal("")))
    .optional(),
});

async function read<T>(c: Context, schema: z.ZodType<T>) {
  const body: unknown = await c.req.json().catch(() => {
    throw new ReplenishError("bad_request", "the body is not JSON");
  });
  const result = schema.safeParse(body);
  if (result.success) return result.data;
  const errors: Record<string, string[]> = {};
  for (const { path, message } of result.error.issues) (errors[String(path[0] ?? "base")] ??= []).push(message);
  throw new ReplenishError("invalid", `not valid: ${Object.keys(errors).join(", ")}`, errors);
}

export function accountRoutes({ transaction, disconnect }: Pick<Server, "transaction" | "disconnect">) {
  // Checked in place of an unknown user's hash, so that the answer takes as long.
  const decoy = hash(randomUUID());
  const attempts = new LRUCache<string, number>({ max: 10_000, ttl: 60_000, noUpdateTTL: true });
  function attempt(key: string, perMinute: number) {
    const count = (attempts.get(key) ?? 0) + 1;
    attempts.set(key, count);
    if (count > perMinute) throw new ReplenishError("rate_limited", "too many attempts: try again in a minute");
  }

  return new Hono()
    .post("/users", async (c) => {
      attempt(`address ${getConnInfo(c).remote.address}`, 120);
      const { username, password, name, email } = await read(c, registration);
      const user = { username, name: name || username, email: email || null, password_hash: await hash(password) };
      return c.json(await transaction(async ({ db }) => openSession(db, await db.save(User, { ...user }))), 201);
    })
    .post("/sessions", async (c) => {
      attempt(`address ${getConnInfo(c).remote.address}`, 120);
      const { username, password } = await read(c, credentials);
      attempt(`user ${username}`, 10);
      const user = await transaction(({ db }) => db.findOneBy(User, { username }));
      const matches = await verify(user?.password_hash ?? (await decoy), password);
      if (!user || !matches) throw new ReplenishError("unauthorized", "the username or password is wrong");
      attempts.delete(`user ${username}`);
      return c.json(await transaction(({ db }) => openSession(db, user)), 201);
    })
    .delete("/sessions", async (c) => {
      const token = c.req.header("authorization")?.replace(/^Bearer /i, "") ?? "";
      const viewer = await Promise.resolve(authenticate(token, { transaction })).catch((error: unknown) => {
        if (error instanceof ReplenishError) throw error;
      });
      if (!viewer) throw new ReplenishError("unauthorized", "the bearer token is missing or not valid");
      await transaction(({ db }) => db.delete(Session, { id: String(viewer.session) }));
      disconnect(viewer.id);
      return c.body(null, 204);
    });
}
