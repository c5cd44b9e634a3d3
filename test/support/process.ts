import { spawn } from "node:child_process";
import { once } from "node:events";
import { resolve } from "node:path";
import { onTestFinished } from "vitest";

const root = resolve(import.meta.dirname, "../..");

/** A command in the project's folder, with its children. They are killed after the test. */
export function launch(command: string[], env: Record<string, string> = {}) {
  const child = spawn(command[0]!, command.slice(1), { cwd: root, env: { ...process.env, ...env }, detached: true });
  const printed = { out: "", err: "" };
  child.stdout.setEncoding("utf8").on("data", (text) => (printed.out += text));
  child.stderr.setEncoding("utf8").on("data", (text) => (printed.err += text));
  let running = true;
  const ended = once(child, "close").then(([code]) => ((running = false), { code, ...printed }));
  function kill(signal: NodeJS.Signals = "SIGKILL") {
    if (running) process.kill(-child.pid!, signal);
    return ended;
  }
  onTestFinished(async () => void (await kill()));
  return { child, printed, ended, kill };
}

export const script = (file: string, ...args: string[]) => [process.execPath, "--import", "tsx", file, ...args];

/** Launches a server, and waits for the URL that it prints. */
export async function launchServer(command: string[], env?: Record<string, string>) {
  const launched = launch(command, env);
  const url = await new Promise<string>((resolve, reject) => {
    launched.child.stdout.on("data", () => {
      const found = /(http:\/\/127\.0\.0\.1:\d+)\s/.exec(launched.printed.out);
      if (found) resolve(found[1]!);
    });
    void launched.ended.then(({ code, err }) => reject(new Error(`the server ended with ${code}: ${err}`)));
  });
  return { ...launched, url, port: new URL(url).port };
}
