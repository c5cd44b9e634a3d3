import { randomUUID } from "node:crypto";
import type { SendMailOptions } from "nodemailer";
import { LessThanOrEqual, type EntityManager } from "typeorm";
import type { Forum } from "../context.ts";
import { Mail } from "../data/internal.ts";

/** A claimed mail is left to its server for this long. It is well over what the transport's time limits allow. */
const LEASE_MS = 5 * 60_000;
const LONGEST_WAIT_MS = 60 * 60_000;

export async function queueMail(db: EntityManager, user_id: number, post_id: number | null = null) {
  await db.insert(Mail, { id: randomUUID(), user_id, post_id, due_at: Date.now(), attempts: 0 });
}

interface Sending {
  /** Gives nothing for a mail that is no longer to be sent. */
  compose: (forum: Forum, mail: Mail) => Promise<SendMailOptions | undefined>;
  deliver: (message: SendMailOptions) => Promise<void>;
  /** The first wait after a failure, which then doubles. Also how often to look for other servers' mail. */
  retryMs: number;
}

/** Sends what is due, from now until `stop`. */
export function startOutbox(forum: Forum, { compose, deliver, retryMs }: Sending) {
  const { server, read } = forum;
  let running: Promise<void> | undefined;
  let again = false;
  let stopped = false;

  async function send(mail: Mail) {
    const { id, attempts } = mail;
    // Of two servers that read the same row, only one finds `attempts` as it was.
    const claim = { attempts: attempts + 1, due_at: Date.now() + LEASE_MS };
    const due = { id, attempts, due_at: LessThanOrEqual(Date.now()) };
    if (!(await server.transaction(({ db }) => db.update(Mail, due, claim))).affected) return;
    try {
      const message = await compose(forum, mail);
      if (message) await deliver({ ...message, messageId: `<${id}@${new URL(forum.publicUrl).hostname}>` });
    } catch (error) {
      const wait = Math.min(retryMs * 2 ** attempts, LONGEST_WAIT_MS);
      // The message may quote the address.
      const { code = "error", responseCode = "" } = error as { code?: string; responseCode?: number };
      console.error(`Mail ${id} was not sent (${`${code} ${responseCode}`.trim()}). Trying again in ${wait / 1000} s.`);
      return void (await server.transaction(({ db }) => db.update(Mail, id, { due_at: Date.now() + wait })));
    }
    await server.transaction(({ db }) => db.delete(Mail, id));
  }

  async function drain() {
    while (again && !stopped) {
      again = false;
      const due = await read.find(Mail, {
        where: { due_at: LessThanOrEqual(Date.now()) },
        order: { due_at: "ASC" },
        take: 4,
      });
      await Promise.all(due.map((mail) => send(mail)));
      again ||= due.length > 0;
    }
  }

  function wake() {
    again = true;
    running ??= drain()
      .catch((error: Error) => console.error(`The outbox cannot be read or written: ${error.message}`))
      .finally(() => (running = undefined));
  }

  const timer = setInterval(wake, retryMs).unref();
  wake();
  return {
    wake,
    async stop() {
      stopped = true;
      clearInterval(timer);
      await running;
    },
  };
}
