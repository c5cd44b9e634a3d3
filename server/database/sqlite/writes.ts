import type { DataSource } from "typeorm";
import type { DatabaseLimits } from "../driver.ts";
import type { SqlConnection } from "../sql-connection.ts";
import type { WriteDriver, WriteTransaction } from "../write/write-driver.ts";
import { pragma, sqliteConnection, type BetterSqlite } from "./connection.ts";
import { whenUnlocked } from "./errors.ts";
import { explainSqlite } from "./violations.ts";

/** TypeORM writes numbers into the text of a statement, so each is compiled anew, triggers and all. It binds a BigInt. */
function bindIntegers({ driver }: DataSource): void {
  const escape = driver.escapeQueryWithParameters.bind(driver) as (...given: unknown[]) => [string, unknown[]];
  driver.escapeQueryWithParameters = (sql: string, parameters: Record<string, unknown>, ...rest: unknown[]) => {
    const bound = { ...parameters };
    for (const name in bound) if (Number.isSafeInteger(bound[name])) bound[name] = BigInt(bound[name] as number);
    return escape(sql, bound, ...rest);
  };
}

/** Writes go through TypeORM's own connection. */
export async function sqliteWrites(
  source: DataSource,
  limits: DatabaseLimits,
): Promise<WriteDriver & { connection: SqlConnection }> {
  const better = source.options.type === "better-sqlite3";
  const runner = source.createQueryRunner();
  const handle: unknown = await runner.connect();
  const writer = sqliteConnection(source, handle, limits.queryMs);
  await pragma(writer, "synchronous = FULL");
  // Each write's savepoint keeps the pages that it changes, which would otherwise spill into a temporary file.
  await pragma(writer, "temp_store = MEMORY");
  if (better) bindIntegers(source);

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
    connection: writer,
    batchSize: 256,
    async begin() {
      // A deferred transaction that reads first fails, instead of waiting, if another process then commits.
      await whenUnlocked(() => writer.query("BEGIN IMMEDIATE"), limits.mutationMs);
      await writer.query("SAVEPOINT replenish");
      return writing;
    },
    isConflict: () => false,
    explain: explainSqlite,
  };
}
