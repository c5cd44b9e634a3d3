import { simpleParser, type ParsedMail } from "mailparser";
import { SMTPServer } from "smtp-server";
import { expect, onTestFinished } from "vitest";
import type { MailOptions } from "../../examples/forum/mail/transport.ts";
import { freePort } from "../support/ports.ts";
import { loggedErrors, openForum } from "./support.ts";

export type Stage = "greeting" | "AUTH" | "MAIL FROM" | "RCPT TO" | "DATA";

/** Gives the code with which to refuse, or nothing to accept. The answer waits for a promise. */
export type Answer = (stage: Stage) => number | void | Promise<number | void>;

/** A real SMTP server on loopback. Nothing listens at its URL until `start`. */
export async function smtpServer(answer: Answer = () => {}) {
  async function reply(stage: Stage, done: (error: Error | null, session?: { user: string }) => void) {
    const responseCode = await answer(stage);
    if (responseCode) done(Object.assign(new Error("Not for owner@example.com"), { responseCode }));
    else done(null, stage === "AUTH" ? { user: "forum" } : undefined);
  }
  const port = await freePort();
  const received: (ParsedMail & { recipients: string[] })[] = [];
  const server = new SMTPServer({
    disabledCommands: ["STARTTLS"],
    allowInsecureAuth: true,
    disableReverseLookup: true,
    closeTimeout: 100,
    onConnect: (_, done) => void reply("greeting", done),
    onAuth: (_, __, done) => void reply("AUTH", done),
    onMailFrom: (_, __, done) => void reply("MAIL FROM", done),
    onRcptTo: (_, __, done) => void reply("RCPT TO", done),
    onData(stream, { envelope }, done) {
      simpleParser(stream, (error, mail) => {
        received.push({ ...mail, recipients: envelope.rcptTo.map(({ address }) => address) });
        if (error) done(error);
        else void reply("DATA", done);
      });
    },
  });
  onTestFinished(() => new Promise<void>((resolve) => server.close(resolve)));
  return {
    smtpUrl: `smtp://forum:secret@127.0.0.1:${port}`,
    received,
    start: () => new Promise<void>((resolve) => server.listen(port, "127.0.0.1", resolve)),
    async next() {
      await expect.poll(() => received.length).toBeGreaterThan(0);
      return received.shift()!;
    },
  };
}

/** A forum whose mail server answers as `answer` says. `queue` puts a sign-in link into its outbox. */
export async function forumWithSmtp(answer: Answer, mail: MailOptions = {}) {
  const smtp = await smtpServer(answer);
  await smtp.start();
  const log = loggedErrors();
  const forum = await openForum({ mail: { smtpUrl: smtp.smtpUrl, ...mail } });
  await forum.sql`INSERT INTO users (username, name, email) VALUES ('owner', 'Owner', 'owner@example.com')`;
  return {
    ...forum,
    smtp,
    log,
    queue: (id: string, attempts = 0) =>
      forum.sql`INSERT INTO outbox (id, user_id, due_at, attempts) VALUES (${id}, 1, 0, ${attempts})`,
    waiting: async () => (await forum.sql`SELECT id FROM outbox ORDER BY id`).map(({ id }) => id),
  };
}
