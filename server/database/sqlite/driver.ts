import { setTimeout as sleep } from "node:timers/promises";
import { DataSource } from "typeorm";
import type { Limits } from "../../limits.ts";
import {
  cause,
  type SqlConnection,
  type Driver,
  type DriverEvents,
  type ReadTransaction,
  type WriteTransaction,
} from "../driver.ts";
import { sqliteCapture } from "./capture.ts";
import { betterConnection, nodeConnection, type BetterSqlite, type NodeSqlite } from "./connection.ts";
import { sqliteDialect } from "./dialect.ts";
import { explainSqlite } from "./violations.ts";

/** How often to look for other processes' commits. */
const POLL_MS = 10;
const MAPPED_BYTES = 1024 ** 3;
/** How many more quiet snapshots than busy ones it takes to map the file, and the other way round. */
const QUIET = 16;

const OUTAGES: [string, string][] = [
  ["SQLITE_BUSY", "the database is locked by another writer"],
  ["SQLITE_LOCKED", "the database is locked by another writer"],
  ["SQLITE_FULL", "the database's disk is full"],
  ["SQLITE_READONLY", "the database file is read-only"],
  ["SQLITE_IOERR", "the database file cannot be read or written; its disk may be full"],
  ["SQLITE_CANTOPEN", "the database file cannot be opened"],
  ["SQLITE_CORRUPT", "the database file is damaged"],
  ["SQLITE_NOTADB", "the file is not a SQLite database"],
];

export function sqliteOutage(error: unknown): string | undefined {
  return OUTAGES.find(([code]) => String(cause(error).code).startsWith(code))?.[1];
}

/** SQLite's own waiting for a lock would block the event loop. */
async function whenUnlocked<T>(attempt: () => Promise<T>, ms: number): Promise<T> {
  for (const deadline = Date.now() + ms; ; await sleep(1 + Math.random() * 4)) {
    try {
      return await attempt();
    } catch (error) {
      if (!String(cause(error).code).startsWith("SQLITE_BUSY") || Date.now() > deadline) throw error;
    }
  }
}

/** TypeORM writes numbers into the text of a statement, so each is compiled anew, triggers and all. It binds a BigInt. */
function bindIntegers({ driver }: DataSource): void {
  const escape = driver.escapeQueryWithParameters.bind(driver) as (...given: unknown[]) => [string, unknown[]];
  driver.escapeQueryWithParameters = (sql: string, parameters: Record<string, unknown>, ...rest: unknown[]) => {
    const bound = { ...parameters };
    for (const name in bound) if (Number.isSafeInteger(bound[name])) bound[name] = BigInt(bound[name] as number);
    return escape(sql, bound, ...rest);
  };
}

/** `source` is the writer. TypeORM gives it one connection, so reading has a second one. */
export async function openSqlite(source: DataSource, limits: Limits): Promise<Driver> {
  const better = source.options.type === "better-sqlite3";
  const dialect = sqliteDialect(better);
  const runner = source.createQueryRunner();
  const handle: unknown = await runner.connect();
  const wrap = (db: unknown): SqlConnection =>
    better ? betterConnection(db as BetterSqlite, limits.queryMs) : nodeConnection(db as NodeSqlite, limits.queryMs);
  const writer = wrap(handle);
  const pragma = async (connection: SqlConnection, text: string) => (await connection.query(`PRAGMA ${text}`))[0]?.[0];

  await pragma(writer, "synchronous = FULL");
  const second = await new DataSource({
    ...source.options,
    entities: [],
    subscribers: [],
    migrations: [],
  }).initialize();
  const reader = wrap(await second.createQueryRunner().connect());
  await pragma(reader, "query_only = ON");
  // Each write's savepoint keeps the pages that it changes, which would otherwise spill into a temporary file.
  await pragma(writer, "temp_store = MEMORY");
  if (better) bindIntegers(source);

  let events: DriverEvents;
  let timer: NodeJS.Timeout | undefined;
  let viewing = false;
  let dataVersion: unknown;
  let verifiedSchema: unknown;
  let quiet = 0;
  let mapped = false;

  // From a mapped file a page costs no system call. But SQLite maps it anew after each commit, which then costs more.
  async function mapWhileQuiet(): Promise<void> {
    if (quiet !== (mapped ? 0 : QUIET)) return;
    mapped = !mapped;
    await pragma(reader, `mmap_size = ${mapped ? MAPPED_BYTES : 0}`);
  }

  async function poll(): Promise<void> {
    if (viewing) return;
    const now = await pragma(reader, "data_version").catch(() => undefined);
    if (now !== dataVersion) events.wake();
  }

  async function end(): Promise<void> {
    await reader.query("ROLLBACK").catch(() => {});
    viewing = false;
  }

  async function view(): Promise<ReadTransaction> {
    viewing = true;
    try {
      await mapWhileQuiet();
      await reader.query("BEGIN");
      const schema = await pragma(reader, "schema_version");
      const version = await pragma(reader, "data_version");
      quiet = version === dataVersion ? Math.min(quiet + 1, QUIET) : Math.max(quiet - 1, 0);
      dataVersion = version;
      const last = "SELECT seq, nonce FROM _replenish_changes ORDER BY seq DESC LIMIT 1";
      const [head] = schema === verifiedSchema ? await reader.query(last) : [];
      if (head) return viewAt(`${Number(head[0]).toString(36)}.${Number(head[1]).toString(36)}`);
      // A migration may have dropped triggers, so nothing is read until they are known to be there.
      await reader.query("ROLLBACK");
      await events.verify();
      verifiedSchema = schema;
    } catch (error) {
      await end();
      throw error;
    }
    return view();
  }

  function viewAt(position: string): ReadTransaction {
    return {
      position,
      query: reader.query,
      end,
      async after(earlier) {
        if (earlier === position) return "none";
        if (!/^[\da-z]{1,10}\.[\da-z]{1,7}$/.test(earlier)) return undefined;
        const [seq, nonce] = earlier.split(".").map((part) => Number.parseInt(part, 36));
        // The entry is gone if it was pruned, and has another nonce in another database or after a restore.
        const [entry] = await reader.query("SELECT nonce FROM _replenish_changes WHERE seq = ?1", [seq]);
        return entry?.[0] === nonce ? (bind) => `seq > ${bind(seq)}` : undefined;
      },
    };
  }

  const writing: WriteTransaction = {
    runner,
    query: writer.query,
    checkpoint: () => writer.query("RELEASE replenish").then(() => writer.query("SAVEPOINT replenish")),
    // Some errors make SQLite roll back by itself, and any statement after that would be committed alone.
    async isOpen() {
      if (better) return (handle as BetterSqlite).inTransaction;
      return writer.query("BEGIN").then(
        () => writer.query("ROLLBACK").then(() => false),
        () => true,
      );
    },
    async end(committed) {
      if (!committed) await writer.query("ROLLBACK").catch(() => {});
    },
  };

  return {
    dialect,
    capture: sqliteCapture(dialect),
    batchSize: 256,
    exclusively: (work) => work(),
    inspect: (work) => whenUnlocked(() => work(reader), limits.mutationMs),
    async start(given) {
      events = given;
      const before = await pragma(writer, "journal_mode");
      if (before !== "wal") {
        const now = await whenUnlocked(() => pragma(writer, "journal_mode = WAL"), limits.mutationMs);
        if (now !== "wal") throw new Error("the database cannot be put in WAL mode: is it on a network file system?");
        await writer.query("INSERT OR IGNORE INTO _replenish_meta VALUES ('journal_mode', ?1)", [before]);
      }
      for (const connection of [writer, reader]) await pragma(connection, "busy_timeout = 0");
      timer = setInterval(() => void poll(), POLL_MS).unref();
    },
    view: () => whenUnlocked(view, limits.mutationMs),
    async begin() {
      // A deferred transaction that reads first fails, instead of waiting, if another process then commits.
      await whenUnlocked(() => writer.query("BEGIN IMMEDIATE"), limits.mutationMs);
      await writer.query("SAVEPOINT replenish");
      return writing;
    },
    isConflict: () => false,
    blame: (error) =>
      /too (large|many|complex|big)|stack overflow|at most \d+ tables/.test(cause(error).message ?? "")
        ? "size"
        : undefined,
    outage: sqliteOutage,
    explain: explainSqlite,
    async close() {
      clearInterval(timer);
      await second.destroy();
    },
  };
}
