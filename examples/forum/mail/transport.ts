import { randomUUID } from "node:crypto";
import { mkdir, writeFile } from "node:fs/promises";
import { join, resolve } from "node:path";
import { createTransport, type SendMailOptions } from "nodemailer";

export interface MailOptions {
  smtpUrl?: string;
  /** Where mail goes when there is no SMTP server. */
  folder?: string;
  from?: string;
  retryMs?: number;
}

export function mailTransport({ smtpUrl, folder = "forum-mail", from = "Forum <forum@localhost>" }: MailOptions) {
  if (smtpUrl) {
    if (!/^smtps?:\/\//.test(smtpUrl) || !URL.canParse(smtpUrl))
      throw new Error("SMTP_URL must be an smtp:// or smtps:// URL");
    const url = new URL(smtpUrl);
    for (const limit of ["connectionTimeout", "greetingTimeout", "socketTimeout"]) url.searchParams.set(limit, "15000");
    const smtp = createTransport(url.href, { from });
    return async (message: SendMailOptions) => void (await smtp.sendMail(message));
  }
  const stream = createTransport({ streamTransport: true, buffer: true }, { from });
  return async (message: SendMailOptions) => {
    const file = join(resolve(folder), `${Date.now()}-${randomUUID().slice(0, 8)}`);
    await mkdir(folder, { recursive: true, mode: 0o700 });
    await writeFile(`${file}.eml`, (await stream.sendMail(message)).message as Buffer);
    // The encoding of a mail breaks long links across lines.
    await writeFile(`${file}.txt`, message.text as string);
    console.log(`Mail written to ${file}.eml and .txt`);
  };
}
