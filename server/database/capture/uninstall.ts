import { openDriver } from "../database.ts";
import type { DatabaseLimits } from "../driver.ts";
import { openSource } from "../source.ts";

/** Removes Replenish's triggers and tables, and says whether there were any. No server may be running. */
export async function uninstall(database: string, limits: DatabaseLimits): Promise<boolean> {
  const source = await openSource(database);
  try {
    const driver = await openDriver(source, limits);
    const meta = driver.dialect.own("meta");
    let journalMode: unknown;
    let removed = 0;
    try {
      const writing = await driver.writes.begin("schema");
      let committed = false;
      try {
        if (await driver.capture.installed(writing)) {
          journalMode = (await writing.query(`SELECT value FROM ${meta} WHERE name = 'journal_mode'`))[0]?.[0];
        }
        removed = await driver.capture.remove(writing);
        await writing.query("COMMIT");
        committed = true;
      } finally {
        await writing.end(committed);
      }
    } finally {
      await driver.close();
    }
    // SQLite leaves WAL mode only if no other connection is open. Otherwise the file stays in it, which does no harm.
    if (journalMode === "delete") await source.query("PRAGMA journal_mode = DELETE").catch(() => {});
    return removed > 0;
  } finally {
    await source.destroy();
  }
}
