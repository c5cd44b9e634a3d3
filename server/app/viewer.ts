import type { EntityManager } from "typeorm";

/** Who is asking. An app may add what its rules and mutations need. */
export interface Viewer {
  readonly id: string | number;
  /** When the viewer's connections lose their rights, in milliseconds since the epoch. */
  readonly expiresAt?: number;
  readonly [other: string]: unknown;
}

export interface TransactionContext {
  /** Good until the function returns. */
  db: EntityManager;
  /** Runs `work` once the transaction has committed, and never if it does not. */
  afterCommit: (work: () => unknown) => void;
}

/** Runs `work` in a transaction of its own, through the server's write queue. */
export type Transaction = <T>(work: (context: TransactionContext) => T | Promise<T>) => Promise<T>;

/** Gives the viewer that a token stands for. Returning nothing, or throwing, refuses the token. */
export type Authenticate = (
  token: string,
  context: { transaction: Transaction },
) => Viewer | null | undefined | Promise<Viewer | null | undefined>;
