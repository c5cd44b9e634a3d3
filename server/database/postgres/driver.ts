import type { DataSource } from "typeorm";
import type { DatabaseLimits, Driver } from "../driver.ts";
import type { SqlConnection } from "../sql-connection.ts";
import { chooseSchema } from "./capture-objects.ts";
import { postgresCapture } from "./capture.ts";
import { isDirect, pgOf, postgresConnection, textConnection } from "./connection.ts";
import { postgresDialect } from "./dialect.ts";
import { markLost, postgresOutage } from "./errors.ts";
import { postgresListDialect } from "./list-dialect.ts";
import { postgresReads } from "./reads.ts";
import { withSetupLock } from "./setup-lock.ts";
import { postgresWrites } from "./writes.ts";

export async function openPostgres(source: DataSource, limits: DatabaseLimits): Promise<Driver> {
  const { pool } = pgOf(source);

  async function borrow<T>(work: (connection: SqlConnection, patient: SqlConnection) => Promise<T>): Promise<T> {
    const client = await pool.connect().catch(markLost);
    const ignore = () => {};
    client.on("error", ignore);
    try {
      await isDirect(client);
      const result = await work(postgresConnection(client), textConnection(client));
      client.off("error", ignore).release();
      return result;
    } catch (error) {
      client.release(true);
      throw error;
    }
  }

  // If serializable were the default, a look at the log could make other writers' transactions fail.
  // The catalog is read every few seconds, and planning those statements would cost far more than running them.
  const inspect = <T>(work: (connection: SqlConnection) => Promise<T>) =>
    borrow(async (connection) => {
      await connection.query("BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL plan_cache_mode = force_generic_plan");
      const result = await work(connection);
      await connection.query("COMMIT");
      return result;
    });

  const [about] = await inspect((connection) =>
    connection.query("SELECT current_schema(), current_setting('server_version_num')"),
  );
  if (Number(about![1]) < 140_000) throw new Error("Replenish needs PostgreSQL 14 or later");
  const appSchema = (source.options as { schema?: string }).schema ?? (about![0] as string | null) ?? "public";
  const schema = await inspect((connection) => chooseSchema(connection, appSchema));
  const dialect = postgresDialect(schema);
  const reads = postgresReads(source, dialect, limits);
  const writes = postgresWrites(source, dialect, limits);

  return {
    dialect,
    listDialect: postgresListDialect,
    capture: postgresCapture(dialect, schema, appSchema),
    reads,
    notifications: reads.notifications,
    writes,
    inspect,
    borrow,
    exclusively: (work) => borrow((connection) => withSetupLock(connection, work)),
    start: (events) => reads.start(events),
    outage: postgresOutage,
    close: async () => void (await Promise.all([reads.close(), writes.close()])),
  };
}
