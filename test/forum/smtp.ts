import { simpleParser, type ParsedMail } from "mailparser";
import { SMTPServer } from "smtp-server";
import { expect, onTestFinished } from "vitest";
import { freePort } from "../support/ports.ts";

/** A real SMTP server on loopback. Nothing listens at its URL until `start`. */
export async function smtpServer() {
  const port = await freePort();
  const received: (ParsedMail & { recipients: string[] })[] = [];
  const server = new SMTPServer({
    disabledCommands: ["AUTH", "STARTTLS"],
    disableReverseLookup: true,
    closeTimeout: 100,
    onData(stream, { envelope }, done) {
      simpleParser(stream, (error, mail) => {
        received.push({ ...mail, recipients: envelope.rcptTo.map(({ address }) => address) });
        done(error);
      });
    },
  });
  onTestFinished(() => new Promise<void>((resolve) => server.close(resolve)));
  return {
    smtpUrl: `smtp://127.0.0.1:${port}`,
    received,
    start: () => new Promise<void>((resolve) => server.listen(port, "127.0.0.1", resolve)),
    async next() {
      await expect.poll(() => received.length).toBeGreaterThan(0);
      return received.shift()!;
    },
  };
}
