// Prepares the systems that a plain run leaves out.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";

/** From this file's compiled place, `bench/dist/bench`. */
const cwd = fileURLToPath(new URL("../../../", import.meta.url));
const node = (...args: string[]) =>
  execFileSync(process.execPath, args, { cwd, encoding: "utf8", stdio: ["ignore", "pipe", "inherit"] });

/** Gives the URL of its `dist/` folder. */
export const buildReleased = () => node("--import", "tsx", "bench/build-released.ts").trim();

export const isIsolated = process.env.REPLENISH_BENCH_ISOLATED === "1";

/**
 * Zero listens on every interface. So this installs it, and then runs the same command again, with PostgreSQL and all
 * of the other systems, in a network namespace that has only loopback. Gives that command's exit code.
 */
export async function runIsolatedWithZero() {
  if (process.platform !== "linux" || process.arch !== "x64") throw new Error("Zero runs here only on Linux on x64");
  node("scripts/install.mjs", "bench/zero");
  const asUser = process.getuid!() === 0 ? [] : ["--map-current-user", "--keep-caps"];
  const script = 'PATH="$PATH:/usr/sbin:/sbin" ip link set lo up && exec "$@"';
  const child = spawn("unshare", ["--net", ...asUser, "sh", "-c", script, "sh", ...process.argv], {
    stdio: "inherit",
    env: { ...process.env, REPLENISH_BENCH_ISOLATED: "1" },
  });
  for (const signal of ["SIGINT", "SIGTERM"] as const) process.on(signal, () => child.kill(signal));
  const [code] = (await once(child, "exit")) as [number | null];
  return code ?? 1;
}
