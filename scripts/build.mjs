// Builds what the package ships. It runs on every `npm install` of a clone, so it leaves checking types to `npm run typecheck`.
import { execFileSync } from "node:child_process";
import { chmodSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { buildInspector } from "./build-inspector.mjs";

const root = join(import.meta.dirname, "..");
const typescript = dirname(createRequire(import.meta.url).resolve("typescript/package.json"));

rmSync(join(root, "dist"), { recursive: true, force: true });
execFileSync(process.execPath, [join(typescript, "bin", "tsc"), "-p", "tsconfig.build.json", "--noCheck"], {
  cwd: root,
  stdio: ["ignore", 2, 2],
});
chmodSync(join(root, "dist", "server", "cli", "main.js"), 0o755);
await buildInspector();
