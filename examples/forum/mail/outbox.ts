import { setTimeout as sleep } from "node:timers/promises";
import type { SendMailOptions } from "nodemailer";
import { In, LessThanOrEqual, Not } from "typeorm";
import type { Forum } from "../context.ts";
import { Mail } from "../data/internal.ts";
import { describeFailure, type Deliver, type MailOptions } from "./transport.ts";

const MINUTE = 60_000;
const LONGEST_WAIT_MS = 60 * MINUTE;
/** Ends an attempt on a server that keeps talking and never finishes. */
const LONGEST_ATTEMPT_MS = 15 * MINUTE;
/** About five days of them. */
const MOST_ATTEMPTS = 130;
const MAILS_AT_ONCE = 4;

interface Sending extends MailOptions {
  /** Gives nothing for a mail that is no longer to be sent. */
  compose: (forum: Forum, mail: Mail) => Promise<SendMailOptions | undefined>;
  deliver: Deliver;
}

const reportDatabase = (error: Error) => console.error(`The outbox cannot be read or written: ${error.message}`);

/** Sends what is due, from now until `stop`. */
export function startOutbox(forum: Forum, options: Sending) {
  const { compose, deliver, retryMs = 2000, claimMs = 5 * MINUTE, stopMs = 20_000 } = options;
  const { server, read } = forum;
  const sending = new Map<string, { done: Promise<void>; control: AbortController }>();
  let looking: Promise<void> | undefined;
  let again = false;
  let stopped = false;

  /** Gives the time at which to try again, if the mail is neither sent nor dropped. */
  async function attempt(mail: Mail, signal: AbortSignal) {
    try {
      const message = await compose(forum, mail);
      const messageId = `<${mail.id}@${new URL(forum.publicUrl).hostname}>`;
      if (message) await deliver({ ...message, messageId }, signal);
      return undefined;
    } catch (error) {
      const { cause, permanent } = describeFailure(error);
      const dropped = permanent || mail.attempts + 1 >= MOST_ATTEMPTS;
      const wait = Math.min(retryMs * 2 ** mail.attempts, LONGEST_WAIT_MS);
      const outlook = dropped ? "It is dropped." : `Trying again in ${wait / 1000} s.`;
      console.error(`Mail ${mail.id} was not sent (${cause}). ${outlook}`);
      return dropped ? undefined : Date.now() + wait;
    }
  }

  /** Keeps trying, because a sent mail whose row stays would be sent again. */
  async function remove(id: string) {
    for (;;) {
      try {
        return await server.transaction(({ db }) => db.delete(Mail, id));
      } catch (error) {
        if (stopped) throw error;
        reportDatabase(error as Error);
        await sleep(retryMs);
      }
    }
  }

  async function send(mail: Mail, control: AbortController) {
    // A claim counts `attempts` up. Of two servers that read the same row, only one finds it as it was.
    const unclaimed = { id: mail.id, attempts: mail.attempts, due_at: LessThanOrEqual(Date.now()) };
    const ours = { id: mail.id, attempts: mail.attempts + 1 };
    const claim = { attempts: ours.attempts, due_at: Date.now() + claimMs };
    if (!(await server.transaction(({ db }) => db.update(Mail, unclaimed, claim))).affected) return;

    const putOff = (due_at: number) => server.transaction(({ db }) => db.update(Mail, ours, { due_at }));
    const renewal = setInterval(() => void putOff(Date.now() + claimMs).catch(reportDatabase), claimMs / 5);
    const limit = setTimeout(() => control.abort(), LONGEST_ATTEMPT_MS);
    const retryAt = await attempt(mail, control.signal);
    clearTimeout(limit);
    clearInterval(renewal);
    await (retryAt === undefined ? remove(mail.id) : putOff(retryAt));
  }

  function startSending(mail: Mail) {
    const control = new AbortController();
    const done = send(mail, control)
      .finally(() => sending.delete(mail.id))
      .then(wake, reportDatabase);
    sending.set(mail.id, { done, control });
  }

  async function lookForMail() {
    while (again && !stopped && sending.size < MAILS_AT_ONCE) {
      again = false;
      const due = await read.find(Mail, {
        where: { due_at: LessThanOrEqual(Date.now()), id: Not(In([...sending.keys()])) },
        order: { due_at: "ASC" },
        take: MAILS_AT_ONCE - sending.size,
      });
      if (!stopped) for (const mail of due) startSending(mail);
    }
  }

  function wake() {
    again = true;
    looking ??= lookForMail()
      .catch(reportDatabase)
      .finally(() => (looking = undefined));
  }

  const timer = setInterval(wake, retryMs).unref();
  wake();
  return {
    wake,
    async stop() {
      stopped = true;
      clearInterval(timer);
      const limit = setTimeout(() => sending.forEach(({ control }) => control.abort()), stopMs);
      await looking;
      await Promise.all([...sending.values()].map(({ done }) => done));
      clearTimeout(limit);
    },
  };
}
