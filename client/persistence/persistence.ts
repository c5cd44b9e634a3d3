/** The changes of one `Persistence.update`. */
export interface PersistenceUpdate {
  /** First delete every entry whose key starts with this. Default: delete none. */
  clear?: string;
  /** Then store these, deleting those without a value. */
  entries: [key: string, value: string | undefined][];
}

/**
 * Storage for the `persist` option: text by key, which several tabs may share. `indexedDb()` gives one for browsers.
 * Implement it to save elsewhere.
 */
export interface Persistence {
  /** Every entry whose key starts with `prefix`, as of one moment. */
  load(prefix: string): Promise<Iterable<readonly [key: string, value: string]>>;
  /** In one transaction: reads the entry `head`, gives it to `decide`, and applies what that returns. */
  update(decide: (head: string | undefined) => PersistenceUpdate): Promise<void>;
}
