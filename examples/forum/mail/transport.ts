import { randomUUID } from "node:crypto";
import { mkdir, writeFile } from "node:fs/promises";
import { join, resolve } from "node:path";
import { createTransport, type SendMailOptions } from "nodemailer";

export interface MailOptions {
  smtpUrl?: string;
  /** Where mail goes when there is no SMTP server. */
  folder?: string;
  from?: string;
  /** The first wait after a failure, which then doubles. Also how often to look for other servers' mail. */
  retryMs?: number;
  /** How long other servers leave a mail alone after its server last renewed its claim. */
  claimMs?: number;
  /** How long a server that is stopping waits for mail that is on its way. */
  stopMs?: number;
}

export type Deliver = (message: SendMailOptions, signal: AbortSignal) => Promise<void>;

/** A server may take ten minutes to accept a mail (RFC 5321, 4.5.3.2.6). To hang up sooner is to send it twice. */
const SMTP_LIMITS_MS = { connectionTimeout: 60_000, greetingTimeout: 60_000, socketTimeout: 10 * 60_000 };

/** These ask for a sign-in or for TLS (RFC 4954, 6), whichever command they answer. */
const ABOUT_SIGNING_IN = [530, 534, 535, 538];

/** What a failed delivery means. `cause` leaves out the server's own words, which may quote the address. */
export function describeFailure(error: unknown) {
  const {
    code = "error",
    responseCode,
    command = "",
  } = error as { code?: string; responseCode?: number; command?: string };
  if (!responseCode) return { cause: code, permanent: false };
  // A refusal before these commands is about the forum's settings, so the mail waits for them to be corrected.
  const aboutThisMail = ["MAIL FROM", "RCPT TO", "DATA"].includes(command) && !ABOUT_SIGNING_IN.includes(responseCode);
  return { cause: `${code} ${responseCode} at ${command}`, permanent: aboutThisMail && responseCode >= 500 };
}

export function mailTransport({
  smtpUrl,
  folder = "forum-mail",
  from = "Forum <forum@localhost>",
}: MailOptions): Deliver {
  if (smtpUrl) {
    if (!/^smtps?:\/\//.test(smtpUrl) || !URL.canParse(smtpUrl))
      throw new Error("SMTP_URL must be an smtp:// or smtps:// URL");
    const url = new URL(smtpUrl);
    for (const [limit, ms] of Object.entries(SMTP_LIMITS_MS))
      if (!url.searchParams.has(limit)) url.searchParams.set(limit, String(ms));
    const smtp = createTransport(url.href, { from });
    return async (message, signal) => void (await smtp.sendMail({ ...message, signal }));
  }
  const stream = createTransport({ streamTransport: true, buffer: true }, { from });
  return async (message) => {
    const file = join(resolve(folder), `${Date.now()}-${randomUUID().slice(0, 8)}`);
    await mkdir(folder, { recursive: true, mode: 0o700 });
    await writeFile(`${file}.eml`, (await stream.sendMail(message)).message as Buffer);
    // The encoding of a mail breaks long links across lines.
    await writeFile(`${file}.txt`, message.text as string);
    console.log(`Mail written to ${file}.eml and .txt`);
  };
}
