// A connection as the rest of this folder uses it, whichever package is behind it.

export interface SqlConnection {
  /**
   * Gives rows as arrays. With `limitMs`, the statement fails with `TooSlow` once it has run for that long; time spent
   * waiting behind other statements does not count. `true` stands for the server's `queryMs`.
   */
  query: (sql: string, parameters?: readonly unknown[], limitMs?: number | boolean) => Promise<unknown[][]>;
}

export class TooSlow extends Error {}

/** A statement's time limit in whole milliseconds, or 0 for none. */
export function timeLimit(limitMs: number | boolean | undefined, queryMs: number): number {
  if (typeof limitMs !== "number") return limitMs ? queryMs : 0;
  return limitMs < 2 ** 31 - 1 ? Math.max(1, Math.ceil(limitMs)) : 0;
}

type DriverError = Record<string, unknown> & { code?: string; message?: string };

/** Errors can form a circle through `cause`. */
const MOST_WRAPPERS = 8;

/** pg gives a database's answer a `severity`, and both SQLite packages give it a code such as `SQLITE_BUSY`. */
const isFromDatabase = ({ severity, code }: DriverError): boolean =>
  typeof code === "string" && (typeof severity === "string" || code.startsWith("SQLITE_"));

/**
 * The database's own error, out of the wrappers of TypeORM (`driverError`) and of libraries such as Drizzle (`cause`).
 * If there is none inside, it is the error itself.
 */
export function cause(error: unknown): DriverError {
  let inner = Object(error) as DriverError;
  for (let depth = 0; depth < MOST_WRAPPERS; depth++) {
    if (!inner.driverError && isFromDatabase(inner)) return inner;
    inner = Object(inner.driverError ?? inner.cause) as DriverError;
  }
  return Object((error as DriverError | undefined)?.driverError ?? error) as DriverError;
}
