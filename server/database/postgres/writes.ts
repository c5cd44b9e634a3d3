import type { PoolClient } from "pg";
import type { DataSource } from "typeorm";
import type { Dialect } from "../dialect.ts";
import type { DatabaseLimits } from "../driver.ts";
import { cause } from "../sql-connection.ts";
import type { WriteDriver, WriteTransaction } from "../write/write-driver.ts";
import { markLost, pgOf, postgresConnection } from "./connection.ts";
import { explainPostgres } from "./violations.ts";

const SCHEMA_LOCK = "1380274252, 2";
const TIMESTAMP = 1114;
const TIMESTAMPTZ = 1184;

// The driver would spell a Date in the local zone, which a column with no zone then drops.
const inUtc = (value: unknown): unknown =>
  value instanceof Date ? value.toISOString() : Array.isArray(value) ? value.map(inUtc) : value;

export function postgresWrites(source: DataSource, dialect: Dialect, limits: DatabaseLimits): WriteDriver {
  const { pg, pool } = pgOf(source);
  const readUtc = pg.types.getTypeParser(TIMESTAMPTZ) as (text: string) => Date;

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
    // PostgreSQL slows down for everyone while a transaction has over 64 subtransactions.
    batchSize: 60,
    begin,
    isConflict: (error) => ["40001", "40P01"].includes(cause(error).code ?? ""),
    explain: (error) => explainPostgres(error, pool),
  };
}
