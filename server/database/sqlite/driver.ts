import type { DataSource } from "typeorm";
import type { DatabaseLimits, Driver } from "../driver.ts";
import type { SqlConnection } from "../sql-connection.ts";
import { sqliteCapture } from "./capture.ts";
import { pragma } from "./connection.ts";
import { sqliteDialect } from "./dialect.ts";
import { sqliteOutage, whenUnlocked } from "./errors.ts";
import { sqliteListDialect } from "./list-dialect.ts";
import { sqliteReads } from "./reads.ts";
import { sqliteWrites } from "./writes.ts";

/** In WAL mode readers and the writer do not wait for each other. The former mode is noted for `uninstall`. */
async function useWal(writer: SqlConnection, waitMs: number): Promise<void> {
  const before = await pragma(writer, "journal_mode");
  if (before === "wal") return;
  const now = await whenUnlocked(() => pragma(writer, "journal_mode = WAL"), waitMs);
  if (now !== "wal") throw new Error("the database cannot be put in WAL mode: is it on a network file system?");
  await writer.query("INSERT OR IGNORE INTO _replenish_meta VALUES ('journal_mode', ?1)", [before]);
}

export async function openSqlite(source: DataSource, limits: DatabaseLimits): Promise<Driver> {
  const dialect = sqliteDialect(source.options.type === "better-sqlite3");
  const writes = await sqliteWrites(source, dialect, limits);
  const reads = await sqliteReads(source, limits);
  return {
    dialect,
    listDialect: sqliteListDialect,
    capture: sqliteCapture(dialect),
    reads,
    writes,
    exclusively: (work) => work(),
    inspect: (work) => whenUnlocked(() => work(reads.connection), limits.mutationMs),
    async start(events) {
      await useWal(writes.connection, limits.mutationMs);
      await pragma(writes.connection, "busy_timeout = 0");
      await reads.start(events);
    },
    outage: sqliteOutage,
    close: () => reads.close(),
  };
}
