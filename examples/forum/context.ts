import type { Server } from "replenish/server";
import type { EntityManager } from "typeorm";
import type { ForumApp } from "./app/index.ts";

/** What the parts around the app need: its accounts, mail and embeds. */
export interface Forum {
  server: Server<NonNullable<ForumApp["~schema"]>>;
  /** For reading only. It does not wait behind the server's writes. */
  read: EntityManager;
  secret: Buffer;
  /** The origin that links lead to. It never comes from a request, whose Host header anyone can choose. */
  publicUrl: string;
  /** Says that there is something new in the outbox. */
  sendMail: () => void;
}
