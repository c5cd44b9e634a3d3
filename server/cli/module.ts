import { statSync } from "node:fs";
import { resolve } from "node:path";
import { createJiti } from "jiti";
import type { AnyApp } from "../app/app.ts";

const isApp = (value: unknown): value is AnyApp =>
  typeof value === "object" && value !== null && "declaration" in value;

/** The app that a TypeScript or JavaScript file exports, as `app` or by default. */
export async function loadApp(path: string): Promise<AnyApp> {
  if (/^postgres(ql)?:|\.(db|sqlite3?)$/.test(path))
    throw new Error("a database goes after --database; the argument of `serve` is an app's module");
  const file = resolve(path);
  if (!statSync(file, { throwIfNoEntry: false })?.isFile()) throw new Error(`there is no app module ${path}`);
  // Node 20 cannot run TypeScript. jiti also emits the decorator metadata that entities need, and leaves packages to
  // Node, so that the app and the server share one copy of Replenish and of TypeORM.
  const jiti = createJiti(file, { fsCache: false, sourceMaps: true, tsconfigPaths: true, interopDefault: false });
  const exported = await jiti.import<{ app?: unknown; default?: { app?: unknown } }>(file).catch((error: unknown) => {
    throw new Error(`cannot load ${path}: ${String((error as Error)?.message ?? error).split("\nRequire stack")[0]}`, {
      cause: error,
    });
  });
  const app = [exported.app, exported.default, exported.default?.app].find(isApp);
  if (!app) throw new Error(`${path} must export what defineApp() gives, as \`app\` or by default`);
  return app;
}
