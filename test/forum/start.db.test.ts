import { expect, test } from "vitest";
import { connectSql, newDatabase, temporaryFolder } from "../support/database.ts";
import { launch, launchServer, script } from "../support/process.ts";
import { launchForum } from "./support.ts";

test("npm start serves the pages, says what to try, and adds the demo content only once", async () => {
  const database = await newDatabase();
  const first = await launchServer(["npm", "start"], {
    DATABASE_URL: database,
    PORT: "0",
    MAIL_DIR: temporaryFolder(),
  });
  expect(first.printed.out).toMatch(/Try this.*mail is written to/s);
  expect((await fetch(`${first.url}/healthz`)).status).toBe(200);
  const page = await fetch(`${first.url}/t/anything`);
  expect(page.headers.get("content-security-policy")).toContain("default-src 'self'");
  expect(await page.text()).toContain("<title>Replenish Forum</title>");

  const busy = await launch(script("examples/forum/start.ts", "--database", database, "--port", first.port)).ended;
  expect(busy).toMatchObject({
    code: 1,
    err: `The forum did not start: port ${first.port} on 127.0.0.1 is already in use\n`,
  });
  await first.kill();

  const sql = await connectSql(database);
  expect(await sql`SELECT count(*) AS n FROM threads`).toEqual([{ n: 6 }]);
  for (const table of ["threads", "categories", "users"]) await sql(`DELETE FROM ${table}`);
  const second = await launchForum(database);
  expect(await sql`SELECT id FROM users`).toEqual([]);
  expect((await second.kill("SIGTERM")).code).toBe(0);
});
