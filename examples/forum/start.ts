// `npm start`
import { resolve } from "node:path";
import { Command, InvalidArgumentError, Option } from "commander";
import { buildPages } from "../pages.ts";
import { databaseOption, isUrl } from "./data/source.ts";
import { serveForum } from "./serve.ts";

function portOf(given: string) {
  if (!/^\d+$/.test(given) || Number(given) > 65_535) throw new InvalidArgumentError("A port is a number up to 65535.");
  return Number(given);
}

function originOf(given: string | undefined) {
  if (!given) return undefined;
  if (!/^https?:\/\//.test(given) || !URL.canParse(given))
    throw new Error("PUBLIC_URL must be an http:// or https:// URL");
  return new URL(given).origin;
}

async function start({ database, port, host }: { database: string; port: number; host: string }) {
  const {
    PUBLIC_URL,
    SMTP_URL,
    MAIL_FROM,
    MAIL_DIR = "forum-mail",
    EMBEDS,
    GITHUB_CLIENT_ID: clientId,
    GITHUB_CLIENT_SECRET: clientSecret,
  } = process.env;
  if (!clientId !== !clientSecret) throw new Error("set both GITHUB_CLIENT_ID and GITHUB_CLIENT_SECRET, or neither");
  const forum = await serveForum({
    database,
    port,
    host,
    demo: true,
    publicUrl: originOf(PUBLIC_URL),
    github: clientId && clientSecret ? { clientId, clientSecret } : undefined,
    mail: { smtpUrl: SMTP_URL, from: MAIL_FROM, folder: MAIL_DIR },
    embeds: EMBEDS === "off" ? { providers: [] } : {},
    pages: await buildPages(`${import.meta.dirname}/page`),
  });
  for (const signal of ["SIGTERM", "SIGINT"]) process.on(signal, () => void forum.close().then(() => process.exit()));

  const shell = isUrl(database) ? 'psql "YOUR_DATABASE_URL" -c' : `sqlite3 "${database}"`;
  console.log(`
The forum is at ${forum.url}

Try this:
  1. Open it in two windows. Sign up in one, and post.
  2. Change it from outside, and watch the pages follow:
       ${shell} "UPDATE threads SET title = title || '!'"
  3. Stop this server, write a reply, and start it again.
${SMTP_URL ? "" : `\nWith no SMTP_URL, mail is written to ${resolve(MAIL_DIR)}\n`}`);
}

await new Command("npm start --")
  .description("Serves the forum. docs/forum.md lists further settings.")
  .addOption(databaseOption())
  .addOption(new Option("--port <number>").env("PORT").default(4000).argParser(portOf))
  .option("--host <address>", "the address to listen on", "127.0.0.1")
  .action(start)
  .parseAsync()
  .catch((error: Error) => {
    console.error(`The forum did not start: ${error.message}`);
    process.exit(1);
  });
