import type { EntityManager } from "typeorm";

export interface TransactionContext {
  /** Good until the function returns. */
  db: EntityManager;
  /** Runs `work` once the transaction has committed, and never if it does not. */
  afterCommit: (work: () => unknown) => void;
}

/** Runs `work` in a transaction of its own, through the server's write queue. */
export type Transaction = <T>(work: (context: TransactionContext) => T | Promise<T>) => Promise<T>;
