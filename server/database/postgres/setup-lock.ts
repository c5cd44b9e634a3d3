import { setTimeout as sleep } from "node:timers/promises";
import type { SqlConnection } from "../sql-connection.ts";

const SETUP_LOCK = "1380274252, 1";
const RETRY_MS = 100;

/**
 * Runs `work`, which uses other connections, while no other server is setting up.
 *
 * The lock belongs to a transaction, as a pooler may hand a session to someone else. CREATE INDEX CONCURRENTLY waits
 * for every older snapshot, and a statement that waits for a lock has one. So a server only tries the lock, and
 * sleeps between tries. The holder's transaction has no snapshot between its statements.
 */
export async function withSetupLock<T>(connection: SqlConnection, work: () => Promise<T>): Promise<T> {
  for (;;) {
    const [row] = await connection.query(
      `BEGIN ISOLATION LEVEL READ COMMITTED;
       SELECT set_config(name, '0', true) FROM pg_settings WHERE name IN ('idle_in_transaction_session_timeout', 'transaction_timeout');
       SELECT pg_try_advisory_xact_lock(${SETUP_LOCK})`,
    );
    if (row![0] === "t") break;
    await connection.query("ROLLBACK");
    await sleep(RETRY_MS);
  }
  try {
    return await work();
  } finally {
    await connection.query("ROLLBACK");
  }
}
