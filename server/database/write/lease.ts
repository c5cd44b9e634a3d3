import type { DataSource, EntityManager, QueryRunner } from "typeorm";
import type { WriteTransaction } from "./write-driver.ts";

/**
 * One write's use of the shared connection. The write can outlive its turn, by hanging or by leaving a query
 * unawaited, and must then not reach the transaction of whoever comes next.
 */
export class Lease {
  readonly manager: EntityManager;
  /** Errors from the database, whether or not the app caught them. */
  readonly errors: unknown[] = [];
  #ended = false;
  #running = 0;
  #onIdle: (() => void) | undefined;

  constructor(source: DataSource, writing: WriteTransaction) {
    const base = writing.runner;
    const runner = Object.create(base) as QueryRunner;
    const query = async (sql: string, parameters?: unknown[], structured?: true): Promise<unknown> => {
      if (this.#ended) throw new Error("this transaction is over, so its EntityManager can no longer be used");
      this.#running++;
      try {
        const bound = parameters && writing.parameters ? writing.parameters(parameters) : parameters;
        return await base.query(sql, bound, structured!);
      } catch (error) {
        this.errors.push(error);
        if ((await writing.isOpen?.()) === false) this.#ended = true;
        throw error;
      } finally {
        if (--this.#running === 0) this.#onIdle?.();
      }
    };
    this.manager = source.createEntityManager(runner);
    // With a transaction said to be open, TypeORM makes savepoints where it would begin and commit.
    Object.assign(runner, {
      query,
      manager: this.manager,
      isTransactionActive: true,
      transactionDepth: 1,
      release: () => Promise.resolve(),
    });
  }

  /** Refuses further queries, and waits for those under way. */
  end(): Promise<void> | undefined {
    this.#ended = true;
    return this.#running === 0 ? undefined : new Promise((resolve) => (this.#onIdle = resolve));
  }
}
