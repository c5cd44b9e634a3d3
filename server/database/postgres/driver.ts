import type { PoolClient } from "pg";
import type { DataSource } from "typeorm";
import type { Limits } from "../../limits.ts";
import { cause, type SqlConnection, type Driver, type DriverEvents, type WriteTransaction } from "../driver.ts";
import { postgresCapture } from "./capture.ts";
import { markLost, pgOf, postgresConnection, postgresOutage } from "./connection.ts";
import { postgresDialect } from "./dialect.ts";
import { listen } from "./listener.ts";
import { PostgresReader } from "./reader.ts";
import { explainPostgres } from "./violations.ts";

/** The most that a missed notification delays a change. */
const POLL_MS = 500;
/** How often the triggers are checked. Without a superuser nothing tells of a migration. */
const VERIFY_MS = 2000;
const [SETUP_LOCK, SCHEMA_LOCK] = ["1380274252, 1", "1380274252, 2"];
const BLAME: Record<string, "value" | "size"> = { 22: "value", 54: "size" };
const TIMESTAMP = 1114;
const TIMESTAMPTZ = 1184;

// The driver would spell a Date in the local zone, which a column with no zone then drops.
const inUtc = (value: unknown): unknown =>
  value instanceof Date ? value.toISOString() : Array.isArray(value) ? value.map(inUtc) : value;

export async function openPostgres(source: DataSource, limits: Limits): Promise<Driver> {
  const { pg, pool, config } = pgOf(source);

  async function inspect<T>(work: (connection: SqlConnection) => Promise<T>): Promise<T> {
    const client = await pool.connect().catch(markLost);
    const ignore = () => {};
    client.on("error", ignore);
    try {
      const result = await work(postgresConnection(client));
      client.off("error", ignore).release();
      return result;
    } catch (error) {
      client.release(true);
      throw error;
    }
  }

  const [about] = await inspect((connection) =>
    connection.query("SELECT current_schema(), current_setting('server_version_num')"),
  );
  if (Number(about![1]) < 140_000) throw new Error("Replenish needs PostgreSQL 14 or later");
  const schema = (source.options as { schema?: string }).schema ?? (about![0] as string | null) ?? "public";
  const dialect = postgresDialect(schema);
  const reader = new PostgresReader(pg, config, dialect, limits.queryMs);
  const readUtc = pg.types.getTypeParser(TIMESTAMPTZ) as (text: string) => Date;
  const timers: NodeJS.Timeout[] = [];
  let events: DriverEvents;
  let stopListening: (() => Promise<void>) | undefined;

  // Mutations are serializable, so that they behave as on SQLite. After a conflict one takes the strong lock, and
  // so cannot lose to another server again. LOCK, unlike a SELECT of an advisory lock, takes no snapshot.
  const mutating = (lock: string) =>
    `BEGIN ISOLATION LEVEL SERIALIZABLE; SET LOCAL timezone = 'UTC'; SET LOCAL statement_timeout = ${limits.mutationMs};
     SET LOCAL idle_in_transaction_session_timeout = ${2 * limits.mutationMs + 10_000}; LOCK ${dialect.own("meta")} IN ${lock} MODE`;
  const BEGIN = {
    shared: mutating("ROW SHARE"),
    alone: mutating("EXCLUSIVE"),
    // Writers queue behind a wait for a table's lock, so that wait is short.
    schema: `BEGIN ISOLATION LEVEL READ COMMITTED; SELECT pg_advisory_xact_lock(${SCHEMA_LOCK}); SET LOCAL lock_timeout = 500`,
  };

  async function begin(mode: keyof typeof BEGIN): Promise<WriteTransaction> {
    const runner = source.createQueryRunner();
    const client = (await runner.connect().catch(markLost)) as PoolClient;
    client.setTypeParser(TIMESTAMP, (text: string) => readUtc(text.replace(/(:\d\d(\.\d+)?)( BC)?$/, "$1+00$3")));
    const { query } = postgresConnection(client);
    const end = async (committed: boolean) => {
      if (!committed) await query("ROLLBACK").catch(() => client.end().catch(() => {}));
      await runner.release();
    };
    await query(`${BEGIN[mode]}; SAVEPOINT replenish`).catch(async (error: unknown) => {
      await end(false);
      // The lock was not had in time, which is no fault of the writes that wait.
      throw cause(error).code === "57014" ? Object.assign(error as Error, { code: "55P03" }) : error;
    });
    const checkpoint = () => query("RELEASE replenish; SAVEPOINT replenish");
    return { runner, query, checkpoint, end, parameters: (given) => given.map(inUtc) };
  }

  return {
    dialect,
    capture: postgresCapture(dialect, schema),
    // PostgreSQL slows down for everyone while a transaction has over 64 subtransactions.
    batchSize: 60,
    inspect,
    exclusively: (work) =>
      inspect(async (connection) => {
        await connection.query(`SELECT pg_advisory_lock(${SETUP_LOCK})`);
        const result = await work();
        await connection.query(`SELECT pg_advisory_unlock(${SETUP_LOCK})`);
        return result;
      }),
    async start(given) {
      events = given;
      stopListening = listen(pg, config, () => given.wake());
      timers.push(
        setInterval(() => given.wake(), POLL_MS).unref(),
        setInterval(() => void given.verify().catch(() => {}), VERIFY_MS).unref(),
      );
    },
    async view() {
      for (;;) {
        const view = await reader.view();
        if (view) return view;
        await events.verify();
      }
    },
    begin,
    isConflict: (error) => ["40001", "40P01"].includes(cause(error).code ?? ""),
    blame: (error) => (cause(error).severity ? BLAME[String(cause(error).code).slice(0, 2)] : undefined),
    outage: postgresOutage,
    explain: (error) => explainPostgres(error, pool),
    async close() {
      timers.forEach(clearInterval);
      reader.close();
      await stopListening?.();
    },
  };
}
