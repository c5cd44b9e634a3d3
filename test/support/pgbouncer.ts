import { spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { freePort } from "./ports.ts";

const NOBODY = 65534;

const program = [...(process.env.PATH ?? "").split(delimiter), "/usr/sbin"]
  .map((folder) => join(folder, "pgbouncer"))
  .find((path) => existsSync(path));

/** For `test.skipIf`. CI installs PgBouncer, and fails if a test skips. */
export const noPgBouncer = program === undefined;

/**
 * The real PgBouncer in transaction mode, in front of a `postgres://` URL. `url` is the same database through it.
 * It takes its connections in turn, so whatever relies on a session's state fails at once. The caller closes it.
 */
export async function startPgBouncer(target: string, settings: Record<string, string | number> = {}) {
  const { hostname, port, username, password } = new URL(target);
  const folder = mkdtempSync(join(tmpdir(), "replenish-pgbouncer-"));
  chmodSync(folder, 0o755);
  const all = {
    listen_addr: "127.0.0.1",
    listen_port: await freePort(),
    unix_socket_dir: "",
    auth_type: "trust",
    auth_file: join(folder, "users"),
    pool_mode: "transaction",
    default_pool_size: 20,
    max_client_conn: 500,
    server_round_robin: 1,
    log_connections: 0,
    log_disconnections: 0,
    ...settings,
  };
  const lines = Object.entries(all).map(([name, value]) => `${name} = ${value}`);
  writeFileSync(all.auth_file, `"${decodeURIComponent(username)}" "${decodeURIComponent(password)}"\n`);
  writeFileSync(
    join(folder, "pgbouncer.ini"),
    ["[databases]", `* = host=${hostname} port=${port}`, "[pgbouncer]", ...lines, ""].join("\n"),
  );

  // It refuses to run as root.
  const child = spawn(program!, [join(folder, "pgbouncer.ini")], {
    stdio: ["ignore", "ignore", "pipe"],
    ...(process.getuid?.() === 0 && { uid: NOBODY, gid: NOBODY }),
  });
  const exited = once(child, "exit");
  let log = "";
  await new Promise<void>((resolve, reject) => {
    child.stderr.on("data", (text) => (log += text).includes("process up") && resolve());
    exited.then(() => reject(new Error(`PgBouncer did not start: ${log}`)), reject);
  });

  return {
    url: Object.assign(new URL(target), { hostname: "127.0.0.1", port: all.listen_port }).href,
    log: () => log,
    async close() {
      child.kill("SIGKILL");
      await exited;
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
