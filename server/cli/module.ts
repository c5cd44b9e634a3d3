import { statSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, resolve } from "node:path";
import { createJiti, type Jiti } from "jiti";
import { transformSync } from "oxc-transform";
import type { AnyApp } from "../app/app.ts";

const isApp = (value: unknown): value is AnyApp =>
  typeof value === "object" && value !== null && "declaration" in value;

const DECORATOR = /(^|[\s({;,])@[\w$]/;

/** As tsc compiles them for TypeORM: with each property's type as metadata, and no field for one without a value. */
function lowerDecorators(filename: string, source: string): string {
  const { code, errors } = transformSync(filename, source, {
    target: "es2021",
    decorator: { legacy: true, emitDecoratorMetadata: true },
    assumptions: { setPublicClassFields: true },
    typescript: { removeClassFieldsWithoutInitializer: true },
  });
  const error = errors.find(({ severity }) => String(severity) === "Error");
  if (error) throw new Error(`${error.message} in ${filename}`);
  return code;
}

/**
 * Node 20 cannot run TypeScript. jiti can, whatever package.json says of modules, and it leaves packages to Node, so
 * that the app and the server share one copy of Replenish and of TypeORM. It fails on decorated properties, though.
 */
function loader(file: string): Jiti {
  const plain = createJiti(file, { fsCache: false });
  const helpers = dirname(createRequire(import.meta.url).resolve("@oxc-project/runtime/package.json"));
  return createJiti(file, {
    fsCache: false,
    tsconfigPaths: true,
    interopDefault: false,
    alias: { "@oxc-project/runtime/helpers": `${helpers}/src/helpers/esm` },
    transform({ filename = file, source, ...options }) {
      const lowered = options.ts && DECORATOR.test(source) ? lowerDecorators(filename, source) : source;
      return { code: plain.transform({ ...options, filename, source: lowered }) };
    },
  });
}

/** The app that a TypeScript or JavaScript file exports, as `app` or by default. */
export async function loadApp(path: string): Promise<AnyApp> {
  if (/^postgres(ql)?:|\.(db|sqlite3?)$/.test(path))
    throw new Error("a database goes after --database; the argument of `serve` is an app's module");
  const file = resolve(path);
  if (!statSync(file, { throwIfNoEntry: false })?.isFile()) throw new Error(`there is no app module ${path}`);
  const jiti = loader(file);
  const exported = await jiti.import<{ app?: unknown; default?: { app?: unknown } }>(file).catch((error: unknown) => {
    throw new Error(`cannot load ${path}: ${String((error as Error)?.message ?? error).split("\nRequire stack")[0]}`, {
      cause: error,
    });
  });
  const app = [exported.app, exported.default, exported.default?.app].find(isApp);
  if (!app) throw new Error(`${path} must export what defineApp() gives, as \`app\` or by default`);
  return app;
}
