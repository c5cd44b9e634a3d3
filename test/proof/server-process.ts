// The test forum in a process of its own: server-process.ts DATABASE PORT [unprivileged]
import { rmSync } from "node:fs";
import { serve } from "replenish/server";
import { app } from "../support/app.ts";

const [database, port, unprivileged] = process.argv.slice(2) as string[];
if (unprivileged && process.getuid!() === 0) {
  // Root may write any file. A first start loads every module, which nobody may be able to read.
  await (await serve(app, { database: `${database}.first`, port: 0, synchronize: true })).close();
  rmSync(`${database}.first`);
  process.setuid!(65534);
}
// On a busy machine, counting 100,000 rows can outlast the default time limit, which is not under test here.
console.log((await serve(app, { database: database!, port: Number(port), limits: { queryMs: 30_000 } })).url);
