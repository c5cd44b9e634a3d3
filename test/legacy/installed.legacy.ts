import { cpSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { joined } from "../cli/terminal.ts";
import { temporaryFolder } from "../support/database.ts";
import { checkout, install, lend, start, typeCheck } from "../package/install.ts";

test("the package installs beside TypeORM 0.3.20, and runs with or without sqlite3", { timeout: 300_000 }, async () => {
  const folder = await install(temporaryFolder(), "typeorm@0.3.20");
  cpSync(join(checkout, "examples/readme"), folder, { recursive: true });
  writeFileSync(join(folder, "package.json"), '{ "type": "module" }');
  lend(folder, ["@types/node"]);
  await typeCheck(folder, ["server.ts", "client.ts"], { module: "nodenext", skipLibCheck: true });

  async function createThread() {
    const flags = "serve app.ts --database app.sqlite --synchronize --port 0".split(" ");
    const server = start(folder, [join(folder, "node_modules/.bin/replenish"), ...flags]);
    const { response } = await (await joined(await server.url())).mutate("create_thread", { title: "a", body: "b" });
    expect(await server.stop()).toBe(0);
    return response;
  }
  expect(await createThread()).toEqual({ id: 1 });
  rmSync(join(folder, "node_modules/replenish/node_modules/better-sqlite3"), { recursive: true });
  lend(folder, ["sqlite3"], import.meta.dirname);
  expect(await createThread()).toEqual({ id: 2 });
});
