import { HEAD } from "./format.ts";
import type { Persistence } from "./persistence.ts";

const ENTRIES = "entries";

const startingWith = (prefix: string) => IDBKeyRange.bound(prefix, `${prefix}\uffff`);

/**
 * Storage in the browser's IndexedDB, for the `persist` option.
 *
 * @param name The database's name. Give each server that one origin connects to its own. Default: `"replenish"`.
 * @example
 * const store = connect("https://example.com", { token, persist: indexedDb() });
 */
export function indexedDb(name = "replenish"): Persistence {
  /** The connection that the last transaction completed on. One that fails or hangs is not put back, and so not used again. */
  let idle: IDBDatabase | undefined;

  function open(): Promise<IDBDatabase> {
    return new Promise((resolve, reject) => {
      const request = indexedDB.open(name, 1);
      request.onupgradeneeded = () => request.result.createObjectStore(ENTRIES);
      request.onerror = () => reject(request.error);
      request.onsuccess = () => {
        const database = request.result;
        // An open connection would keep another tab from upgrading or deleting the database.
        database.onversionchange = () => database.close();
        resolve(database);
      };
    });
  }

  async function begin(mode: IDBTransactionMode): Promise<IDBTransaction> {
    const database = idle;
    idle = undefined;
    try {
      if (database) return database.transaction(ENTRIES, mode);
    } catch {
      // The connection has closed, which a browser may do with no event.
    }
    return (await open()).transaction(ENTRIES, mode);
  }

  async function transact<T>(mode: IDBTransactionMode, work: (entries: IDBObjectStore) => T): Promise<T> {
    const transaction = await begin(mode);
    const result = work(transaction.objectStore(ENTRIES));
    return new Promise((resolve, reject) => {
      transaction.oncomplete = () => {
        idle?.close();
        idle = transaction.db;
        resolve(result);
      };
      transaction.onabort = () => {
        transaction.db.close();
        reject(transaction.error ?? new Error("IndexedDB aborted a transaction"));
      };
    });
  }

  return {
    async load(prefix) {
      const [keys, values] = await transact("readonly", (entries) => {
        const range = startingWith(prefix);
        return [entries.getAllKeys(range), entries.getAll(range)] as const;
      });
      const texts = values.result as string[];
      return keys.result.map((key, i) => [key as string, texts[i]!] as const);
    },

    update: (decide) =>
      transact("readwrite", (entries) => {
        const head = entries.get(HEAD);
        head.onsuccess = () => {
          const update = decide(head.result as string | undefined);
          if (update.clear !== undefined) entries.delete(startingWith(update.clear));
          for (const [key, value] of update.entries) {
            if (value === undefined) entries.delete(key);
            else entries.put(value, key);
          }
          // A page that is being left aborts the transactions that it has not committed.
          entries.transaction.commit?.();
        };
      }),
  };
}
