// `npm run import`
import { Command, InvalidArgumentError } from "commander";
import { databaseOption, isUrl, typedPath } from "../data/source.ts";
import { importDump } from "./index.ts";

function siteOf(given: string) {
  const url = given.includes("://") ? given : `https://${given}`;
  if (!/^https?:/.test(url) || !URL.canParse(url))
    throw new InvalidArgumentError("Give a site such as bicycles.stackexchange.com.");
  return new URL(url).origin;
}

async function run(folder: string, options: { database: string; site?: string }) {
  const step = process.stderr.isTTY ? 1 : 10;
  let shown = 0;
  function progress(share: number) {
    const percent = Math.floor((share * 100) / step) * step;
    if (percent > shown)
      process.stderr.write(`Importing: ${(shown = percent)}%${step === 1 && percent < 100 ? "\r" : "\n"}`);
  }
  const stored = await importDump(typedPath(folder), { ...options, progress });
  if (!stored) return console.log("This dump is in the database already. Nothing was changed.");

  const { threads, posts, categories, users, site, orphans, cleaned } = stored;
  console.log(`Imported ${threads} threads and ${posts} posts, in ${categories} categories, by ${users} users.`);
  for (const place of orphans) console.log(`${place}: left out, as the dump lacks this answer's question`);
  for (const place of cleaned) console.log(`${place}: read without a character that XML forbids`);
  console.log(
    site
      ? `Each post credits ${site}.`
      : "The dump does not show its site, so posts credit the dumps' archive. To name the site, import into a new --database with --site.",
  );
  console.log(`Now run: npm start -- --database ${isUrl(options.database) ? "THE_SAME_URL" : `"${options.database}"`}`);
}

await new Command("npm run import --")
  .description("Loads a Stack Exchange dump into a new forum database.")
  .argument("<folder>", "the folder with Posts.xml and Users.xml")
  .addOption(databaseOption())
  .option("--site <host>", "the site that posts link back to (default: found from the dump)", siteOf)
  .action(run)
  .parseAsync()
  .catch((error: Error) => {
    console.error(`Nothing was imported: ${error.message}`);
    process.exitCode = 1;
  });
