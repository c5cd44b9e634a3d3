import type { EntityManager } from "typeorm";

export interface TransactionContext {
  /** TypeORM, inside the transaction. It stops working when the function returns. */
  db: EntityManager;
  /**
   * The driver's own connection, inside the same transaction: a `pg` client, or a `better-sqlite3` or `sqlite3`
   * database. Cast it to the one that you use. It stops working when the function returns.
   *
   * @example drizzle(connection as PoolClient)
   */
  connection?: unknown;
  /** Runs `work` once the transaction has committed, and never if it does not. */
  afterCommit: (work: () => unknown) => void;
}

/** Runs `work` in a transaction, as a mutation is run. After a conflict `work` may be run again. */
export type Transaction = <T>(work: (context: TransactionContext) => T | Promise<T>) => Promise<T>;
