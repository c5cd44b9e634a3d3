// Waiting for other processes' commits inside PostgreSQL. Asking it 55 times a second would wake both it and this
// process each time, which costs more than the commits do on a server with few of them.
import type { Dialect } from "../dialect.ts";
import type { Pipeline } from "./pipeline.ts";

/** One wait holds back vacuum for this long at most, and stays out of a log of statements that take half a second. */
export const WAIT_MS = 360;

/** The transactions that a snapshot has not seen: those from an id on, and a list of earlier ones. */
export type Unseen = readonly [from: string, open: string];

/**
 * Gives a function that resolves once the log has an entry by one of the `unseen` transactions, or after a while. It
 * says whether it ended early. Its connection must be a direct one that nothing else uses.
 */
export function logWaiter(dialect: Dialect, intervalMs: number) {
  const rounds = Math.floor(WAIT_MS / intervalMs);
  const log = dialect.own("changes");
  // A block takes no parameters, and one whose text varied would crowd others out of pg_stat_statements.
  const block = `DO $replenish$
    DECLARE
      since xid8 := current_setting('replenish.unseen_from');
      still_open xid8[] := current_setting('replenish.unseen_open');
      last_seen text;
    BEGIN
      FOR round IN 0..${rounds} LOOP
        IF round > 0 THEN PERFORM pg_sleep(${intervalMs / 1000}); END IF;
        CONTINUE WHEN pg_current_snapshot()::text = last_seen;
        last_seen := pg_current_snapshot();
        EXIT WHEN (SELECT txid FROM ${log} WHERE txid >= since ORDER BY txid LIMIT 1) < pg_snapshot_xmax(pg_current_snapshot());
        CONTINUE WHEN cardinality(still_open) = 0;
        EXIT WHEN (SELECT txid FROM ${log} WHERE txid = ANY(still_open) ORDER BY txid LIMIT 1) IS NOT NULL;
      END LOOP;
    END $replenish$`;
  const remember = `SELECT set_config('replenish.unseen_from', $1, false), set_config('replenish.unseen_open', $2, false),
    set_config('default_transaction_isolation', 'read committed', false)`;

  return async (connection: Pipeline, unseen: Unseen): Promise<boolean> => {
    const started = performance.now();
    await Promise.all([connection.send(remember, unseen, WAIT_MS), connection.send(block, undefined, WAIT_MS)]);
    return performance.now() - started < rounds * intervalMs;
  };
}
