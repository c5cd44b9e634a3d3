export interface Limits {
  /** One message from a client. */
  messageBytes: number;
  /** Finders in one `fetch`, and values in one `in`. */
  finders: number;
  /** Per connection. */
  rowsHeld: number;
  /** The text of one key, or of one value in a filter. Default 64 kB. */
  valueBytes: number;
  /** The text of one connection's queries and keys together. Default 8 MB. */
  bytesHeld: number;
  /** Per connection, topics included. */
  watches: number;
  /** `per_page` and `limit`. */
  pageSize: number;
  whereDepth: number;
  includeDepth: number;
  /** Conditions, sort fields and includes in one query. */
  queryTerms: number;
  /** The time that one query may keep the database busy. */
  queryMs: number;
  /** Per connection. */
  eventsPerSecond: number;
  /** Per connection. */
  unsentBytes: number;
  /** One viewer's presence state. */
  presenceBytes: number;
  /** The time that one mutation or transaction may take. */
  mutationMs: number;
  /** How long the change log and mutation ids are kept. */
  retentionMs: number;
}

const MB = 1024 * 1024;

const DEFAULTS: Limits = {
  messageBytes: 4 * MB,
  finders: 5000,
  rowsHeld: 50_000,
  valueBytes: 64 * 1024,
  bytesHeld: 8 * MB,
  watches: 500,
  pageSize: 1000,
  whereDepth: 8,
  includeDepth: 4,
  queryTerms: 200,
  queryMs: 500,
  eventsPerSecond: 2000,
  unsentBytes: 8 * MB,
  presenceBytes: 1024,
  mutationMs: 5000,
  retentionMs: 7 * 24 * 60 * 60 * 1000,
};

export function resolveLimits(given: Partial<Limits> = {}): Limits {
  const limits = { ...DEFAULTS };
  for (const [name, value] of Object.entries(given)) {
    if (!Object.hasOwn(DEFAULTS, name)) {
      throw new Error(`limits.${name} is not a limit. There are: ${Object.keys(DEFAULTS).join(", ")}`);
    }
    if (value === undefined) continue;
    if (!Number.isSafeInteger(value) || value < 1) throw new Error(`limits.${name} must be a positive integer`);
    limits[name as keyof Limits] = value;
  }
  return limits;
}
