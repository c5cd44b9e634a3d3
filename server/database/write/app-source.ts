// Replenish opens a DataSource of its own. Its options carry most of the app's set-up over; this carries the rest.
import type { Pool } from "pg";
import type { DataSource, QueryRunner } from "typeorm";

type QueryResultCache = NonNullable<DataSource["queryResultCache"]>;

/** Subscribers can be pushed onto a DataSource at any time, as NestJS's are, so the list is read at each use. */
export function followSubscribers(own: DataSource, app: DataSource): void {
  const fromOptions = own.subscribers;
  Object.defineProperty(own, "subscribers", {
    get: () => (app.isInitialized ? app.subscribers : [...new Set([...fromOptions, ...app.subscribers])]),
  });
}

/** `pool.on("connect", …)` is the older way to set up each connection. Call this before `own` connects. */
export function followConnectListeners(own: DataSource, app: DataSource): void {
  const listeners = (app.driver as { master?: Pool }).master?.listeners("connect") ?? [];
  if (listeners.length === 0) return;
  const driver = own.driver as unknown as { createPool(...given: unknown[]): Promise<Pool> };
  const createPool = driver.createPool.bind(driver);
  driver.createPool = async (...given) => {
    const pool = await createPool(...given);
    // TypeORM has tried the pool out, and that one connection was made without the listeners.
    (await pool.connect()).release(true);
    for (const listener of listeners) pool.on("connect", listener as () => void);
    return pool;
  };
}

/**
 * A write can remove entries from the app's query cache, but never reads or stores one. A cached row may be stale,
 * which would lose an update, and a row read inside a transaction may never be committed.
 */
export function bypassCache(own: DataSource, app: DataSource | undefined): void {
  const ownCache = own.queryResultCache;
  if (!ownCache) return;
  const { cache } = own.options;
  const inDatabase = typeof cache !== "object" || (!cache.provider && (cache.type ?? "database") === "database");
  const target = () => (!inDatabase && app?.isInitialized && app.queryResultCache) || ownCache;
  const queryResultCache: QueryResultCache = {
    connect: () => ownCache.connect(),
    disconnect: () => ownCache.disconnect(),
    synchronize: (runner?: QueryRunner) => ownCache.synchronize(runner),
    getFromCache: () => Promise.resolve(undefined),
    isExpired: () => true,
    storeInCache: () => Promise.resolve(),
    clear: (runner?: QueryRunner) => target().clear(runner),
    remove: (identifiers: string[], runner?: QueryRunner) => target().remove(identifiers, runner),
  };
  Object.assign(own, { queryResultCache });
}
