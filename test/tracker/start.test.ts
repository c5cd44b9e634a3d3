import { expect, test } from "vitest";
import { connectSql, newDatabase } from "../support/database.ts";
import { launchServer } from "../support/process.ts";

test("npm run tracker serves the page on demo content", { timeout: 120_000 }, async () => {
  const database = await newDatabase();
  const { url } = await launchServer(["npm", "run", "tracker"], { TRACKER_DATABASE: database, PORT: "0" });
  expect(await (await fetch(`${url}/feed`)).text()).toContain("<title>Tracker</title>");
  const sql = await connectSql(database);
  expect(await sql`SELECT count(*) AS issues FROM issues`).toEqual([{ issues: 117 }]);
});
