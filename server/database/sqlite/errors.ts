import { setTimeout as sleep } from "node:timers/promises";
import { cause } from "../sql-connection.ts";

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
export async function whenUnlocked<T>(attempt: () => Promise<T>, ms: number): Promise<T> {
  for (const deadline = Date.now() + ms; ; await sleep(1 + Math.random() * 4)) {
    try {
      return await attempt();
    } catch (error) {
      if (!String(cause(error).code).startsWith("SQLITE_BUSY") || Date.now() > deadline) throw error;
    }
  }
}
