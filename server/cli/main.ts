#!/usr/bin/env node
import { run } from "./command.ts";

// A reader such as `head` may leave early, which is no reason for a server to stop.
process.stdout.on("error", () => {});

const { code, server } = await run(process.argv.slice(2), {
  out: (text) => void process.stdout.write(text),
  err: (text) => void process.stderr.write(text),
});
// An app's module may have left timers or connections open.
if (!server) process.stdout.write("", () => process.stderr.write("", () => process.exit(code)));
