// A connection as the rest of this folder uses it, whichever package is behind it.

export interface SqlConnection {
  /** Rows as arrays. A `bounded` statement that runs past the query time limit fails with `TooSlow`. */
  query: (sql: string, parameters?: readonly unknown[], bounded?: boolean) => Promise<unknown[][]>;
}

export class TooSlow extends Error {}

/** The driver's own error, out of TypeORM's wrapper. */
export function cause(error: unknown): Record<string, unknown> & { code?: string; message?: string } {
  const wrapped = error as { driverError?: object } | undefined;
  return Object(wrapped?.driverError ?? wrapped) as Record<string, unknown>;
}
