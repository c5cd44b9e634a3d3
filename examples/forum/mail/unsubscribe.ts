import { createHmac, timingSafeEqual } from "node:crypto";
import { Hono } from "hono";
import { ReplenishError } from "replenish/server";
import type { Forum } from "../context.ts";
import { User } from "../data/entities.ts";

export const unsubscribeToken = ({ secret }: Forum, userId: number) =>
  `${userId}.${createHmac("sha256", secret).update(`unsubscribe ${userId}`).digest("base64url")}`;

/** Only a POST unsubscribes, because mail scanners follow links. */
export const unsubscribeRoutes = (forum: Forum) =>
  new Hono()
    .get("/unsubscribe/:token", (c) => c.redirect(`/unsubscribe#${encodeURIComponent(c.req.param("token"))}`))
    .post("/unsubscribe/:token", async (c) => {
      const token = c.req.param("token");
      const id = Number.parseInt(token);
      const [given, expected] = [Buffer.from(token), Buffer.from(unsubscribeToken(forum, id))];
      if (given.length !== expected.length || !timingSafeEqual(given, expected))
        throw new ReplenishError("not_found", "this link is not valid");
      await forum.server.transaction(({ db }) => db.update(User, id, { wants_mail: false }));
      return c.json({});
    });
