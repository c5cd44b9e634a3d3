// better-sqlite3 runs a statement on the thread that calls it. A connection in a worker thread lets a slow one run
// beside everything else.
import { createRequire } from "node:module";
import { resolve as absolute } from "node:path";
import { Worker } from "node:worker_threads";
import type { DataSource, DataSourceOptions } from "typeorm";
import { timeLimit, TooSlow } from "../sql-connection.ts";
import { positional, STATEMENTS_KEPT } from "./connection.ts";
import { CHECK_TIME } from "./dialect.ts";
import { READER_PRAGMAS, type SqliteReader } from "./reader.ts";

/** It is text, so that it runs the same from the built package, under a TypeScript loader and in a bundle. */
const PROGRAM = `
const { parentPort, workerData: { module, file, nativeBinding, calls } } = require("node:worker_threads");
const db = new (require(module))(file, { fileMustExist: true, nativeBinding });
for (const [method, ...parameters] of calls) db[method](...parameters);

let deadline = Infinity;
db.function("${CHECK_TIME}", { deterministic: false, directOnly: true, varargs: true }, () => {
  if (performance.now() > deadline) throw Object.assign(new Error(), { code: "TOO_SLOW" });
  return 1;
});

const statements = new Map();
function run({ text, parameters, limitMs }) {
  if (statements.size >= ${STATEMENTS_KEPT}) statements.clear();
  if (!statements.has(text)) statements.set(text, db.prepare(text).safeIntegers(false));
  const statement = statements.get(text);
  deadline = performance.now() + (limitMs || Infinity);
  if (statement.reader) return statement.raw().all(parameters);
  statement.run(parameters);
  return [];
}

parentPort.on("message", (request) => {
  if (request === "close") {
    db.close();
    return parentPort.close();
  }
  try {
    parentPort.postMessage({ rows: run(request) });
  } catch ({ code, message }) {
    parentPort.postMessage({ code, message });
  }
});
`;

/** Calls on a connection that a worker can repeat. The others, such as `function`, involve the app's JavaScript. */
const REPEATABLE = new Set(["pragma", "exec", "loadExtension", "defaultSafeIntegers", "unsafeMode", "key"]);

type Call = [method: string, ...parameters: unknown[]];

interface BetterOptions {
  database: string;
  key?: string;
  nativeBinding?: string;
  prepareDatabase?: (db: object) => unknown;
}

export interface WorkerSetup {
  module: string;
  file: string;
  nativeBinding: string | undefined;
  calls: Call[];
}

/** The file of the very package that TypeORM loaded: a second copy of SQLite would release the first one's locks. */
function moduleOf(source: DataSource): string | undefined {
  const { sqlite } = source.driver as unknown as { sqlite: unknown };
  return Object.values(createRequire(import.meta.url).cache).find((module) => module?.exports === sqlite)?.filename;
}

/**
 * Learns how a worker can open a connection like the app's. Open one with `options`, which note what `prepareDatabase`
 * does to it, and then call `setup`. That gives undefined if a worker cannot do the same.
 */
export function learnWorkerSetup(source: DataSource): { options: DataSourceOptions; setup(): WorkerSetup | undefined } {
  if (source.options.type !== "better-sqlite3") return { options: source.options, setup: () => undefined };
  const { database, key, nativeBinding, prepareDatabase } = source.options as BetterOptions;
  const calls: Call[] = key ? [["pragma", `key = ${JSON.stringify(key)}`]] : [];

  const noting = (db: object): object =>
    new Proxy(db, {
      get(target, name, proxy: unknown) {
        const member: unknown = Reflect.get(target, name);
        if (typeof member !== "function") return member;
        return (...parameters: unknown[]) => {
          calls.push([String(name), ...parameters]);
          const result: unknown = member.apply(target, parameters);
          return result === target ? proxy : result;
        };
      },
    });

  return {
    options: { ...source.options, prepareDatabase: (db: object) => prepareDatabase?.(noting(db)) as void },
    setup() {
      const module = moduleOf(source);
      if (!module || typeof (nativeBinding ?? "") !== "string") return undefined;
      if (calls.some(([method]) => !REPEATABLE.has(method))) return undefined;
      const own = READER_PRAGMAS.map((text): Call => ["pragma", text]);
      return { module, file: absolute(database), nativeBinding, calls: [...calls, ...own] };
    },
  };
}

type WorkerReply = { rows: unknown[][] } | { code?: string; message: string };

/** A Buffer arrives from another thread as a plain Uint8Array. */
function restoreBuffers(rows: unknown[][]): unknown[][] {
  for (const row of rows) {
    for (let i = 0; i < row.length; i++) {
      const cell = row[i];
      if (cell instanceof Uint8Array) row[i] = Buffer.from(cell.buffer, cell.byteOffset, cell.byteLength);
    }
  }
  return rows;
}

export async function openWorkerReader(setup: WorkerSetup, queryMs: number): Promise<SqliteReader> {
  const worker = new Worker(PROGRAM, { eval: true, workerData: setup, execArgv: [] });
  /** Replies come in the order of the requests. */
  const waiting: { resolve: (rows: unknown[][]) => void; reject: (error: unknown) => void }[] = [];
  let failure: unknown;

  worker.on("message", (reply: WorkerReply) => {
    const { resolve, reject } = waiting.shift()!;
    if ("rows" in reply) resolve(restoreBuffers(reply.rows));
    else reject(reply.code === "TOO_SLOW" ? new TooSlow() : Object.assign(new Error(reply.message), reply));
  });
  worker.on("error", (error) => (failure = error));
  const exited = new Promise<void>((resolve) => {
    worker.once("exit", () => {
      failure ??= new Error("the reading thread has ended");
      for (const { reject } of waiting.splice(0)) reject(failure);
      resolve();
    });
  });

  const reader: SqliteReader = {
    query: (sql, parameters = [], limitMs) =>
      new Promise((resolve, reject) => {
        if (failure) return reject(failure as Error);
        const { text, arrange } = positional(sql);
        worker.postMessage({ text, parameters: arrange(parameters), limitMs: timeLimit(limitMs, queryMs) });
        waiting.push({ resolve, reject });
      }),
    close() {
      worker.postMessage("close");
      return exited;
    },
  };
  await reader.query("SELECT 1");
  return reader;
}
