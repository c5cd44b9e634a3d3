// Command lines that were written for a release, on today's command.
import { execFileSync } from "node:child_process";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { run, start } from "../package/install.ts";
import { connectSql } from "../support/database.ts";
import { freePort } from "../support/ports.ts";
import { script } from "../support/process.ts";
import { openSql } from "../support/sql.ts";
import { releases } from "./releases.ts";
import { folderOf, libraryOf, readReleased, root } from "./support/build.ts";
import { projectWith } from "./support/project.ts";
import { openStore } from "./support/versions.ts";

const replenish = (line: string) => script(join(root, "server/cli/main.ts"), ...line.split(" "));
const output = (folder: string, [command, ...args]: string[]) => run(folder, command!, ...args);
const statusOf = async (url: string, headers = {}) => (await fetch(url, { headers })).status;

/** `npm install` builds it, unless it is told to run no scripts. */
function requireInspector() {
  const build = 'import("./scripts/build-inspector.mjs").then((built) => built.buildInspector())';
  if (!existsSync(join(root, "dist/inspector"))) execFileSync(process.execPath, ["-e", build], { cwd: root });
}

describe.each(releases)("a command line written for $version", (release) => {
  /** A project with shop.sqlite in it. */
  async function shop() {
    const folder = projectWith(release);
    const sql = await openSql(join(folder, "shop.sqlite"));
    await sql`CREATE TABLE customers (id INTEGER PRIMARY KEY, name TEXT, phone TEXT, token TEXT, password TEXT)`;
    await sql`CREATE TABLE orders (id INTEGER PRIMARY KEY, customer_id INTEGER REFERENCES customers)`;
    await sql`CREATE TABLE drafts (id INTEGER PRIMARY KEY)`;
    await sql`INSERT INTO customers VALUES (1, 'Shop', '555', 'shown', 'hidden')`;
    await sql.close();
    return folder;
  }

  test("finds every verb and flag of the release's help", async () => {
    const { bin } = JSON.parse(readReleased(release, "package.json"));
    const released = (line: string) => [process.execPath, join(folderOf(release), bin.replenish), ...line.split(" ")];
    const verbs = (await output(root, released("--help"))).split("Commands:")[1]!.match(/(?<=^ {2})(?!help)\w+/gm)!;
    expect(verbs).toContain("serve");

    for (const line of ["--help", ...verbs.map((verb) => `${verb} --help`)]) {
      const helps = await Promise.all([released(line), replenish(line)].map((command) => output(root, command)));
      const [before, now] = helps.map((help) => help.match(/(?<=^ {2}|^ {2}-\w, )-[\w-]+( <)?/gm)!);
      expect(now, line).toEqual(expect.arrayContaining(before!));
    }
  });

  test("P5: serve exposes tables as its flags say, and uninstall undoes it", async () => {
    requireInspector();
    const folder = await shop();
    const port = await freePort();
    const tables = "--expose customers,orders --hide customers.phone --show customers.token";
    const network = `--port ${port} --host 127.0.0.1 --origin http://localhost:5173 --inspector --metrics`;
    const server = start(folder, replenish(`serve --database shop.sqlite ${tables} ${network}`));
    const url = await server.url();
    expect(url).toBe(`http://127.0.0.1:${port}`);

    const store = openStore(await libraryOf(release), url, { token: null });
    expect(await store.fetch({ customers: [1] })).toEqual({ customers: [{ id: 1, name: "Shop", token: "shown" }] });
    await expect(store.fetch({ drafts: [1] })).rejects.toMatchObject({ reason: "bad_request" });
    for (const path of ["/healthz", "/inspector", "/metrics"]) expect(await statusOf(url + path), path).toBe(200);
    const handshake = `${url}/socket.io/?EIO=4&transport=polling`;
    expect(await statusOf(handshake, { origin: "http://localhost:5173" })).toBe(200);
    expect(await statusOf(handshake, { origin: "http://localhost:5174" })).toBe(403);
    await store.close();
    await server.stop();

    await output(folder, replenish("uninstall --database shop.sqlite"));
    const sql = await connectSql(join(folder, "shop.sqlite"));
    const objects = await sql`SELECT name FROM sqlite_master ORDER BY name`;
    expect(objects.map(({ name }) => name)).toEqual(["customers", "drafts", "orders"]);
  });

  test("serve reads DATABASE_URL and PORT, and takes --no-inspector", async () => {
    const env = { DATABASE_URL: "shop.sqlite", PORT: String(await freePort()) };
    const url = await start(await shop(), replenish("serve --expose all --no-inspector"), env).url();
    expect(url).toBe(`http://127.0.0.1:${env.PORT}`);
    for (const path of ["/inspector", "/metrics"]) expect(await statusOf(url + path), path).toBe(404);
  });

  test("init writes the tables that its flags name", async () => {
    const folder = await shop();
    const tables = "--expose customers --hide customers.phone --show customers.token";
    await output(folder, replenish(`init --database shop.sqlite ${tables} --out src/shop.ts`));
    expect(readFileSync(join(folder, "src/shop.ts"), "utf8").match(/fields: \[.*?\]/gs)).toEqual([
      'fields: ["id", "name", "token"]',
    ]);
  });

  test("serve runs the README's app with --synchronize", async () => {
    const folder = projectWith(release, "examples/readme");
    // Node loads this module, so the app shares the command's copy of today's source, as it does in a real install.
    writeFileSync(join(folder, "app.mjs"), 'export { app } from "./examples/readme/app.ts";');
    const url = await start(folder, replenish("serve app.mjs --database new.sqlite --synchronize --port 0")).url();
    const store = openStore(await libraryOf(release), url, { token: null });
    expect(await store.mutate("create_thread", { title: "Hello", body: "First post" })).toEqual({ id: 1 });
  });
});
