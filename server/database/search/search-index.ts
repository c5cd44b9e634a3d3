// A resource's full-text index, as both databases know it.
import { createHash } from "node:crypto";
import type { Finding } from "../findings.ts";
import type { Column, Table } from "../schema/model.ts";
import type { SqlConnection } from "../sql-connection.ts";

export interface SearchIndex {
  /** It starts with the app's `searchPrefix`, and is different for other fields or another language. */
  readonly name: string;
  readonly table: Table;
  readonly columns: readonly Column[];
  readonly language: string;
}

export interface IndexerOptions {
  indexes: readonly SearchIndex[];
  /** The app's `searchPrefix`. */
  prefix: string;
  /** All of the app's tables. */
  tables: readonly Table[];
  /** Runs `work` on a connection that is in no transaction. Only `patient` waits for a slow statement. */
  inspect: <T>(work: (connection: SqlConnection, patient: SqlConnection) => Promise<T>) => Promise<T>;
  /** Runs `work` in a write transaction. */
  write: <T>(work: (connection: SqlConnection) => Promise<T>) => Promise<T>;
  report: (findings: readonly Finding[]) => void;
}

/** Makes and mends one app's indexes. */
export interface SearchIndexer {
  /** What would keep the indexes from working. Writes nothing. */
  examine(): Promise<Finding[]>;
  /** Builds the indexes that are missing, and drops those that the app no longer has. */
  install(): Promise<void>;
  /** Builds again what a migration has dropped. */
  verify(): Promise<void>;
  close(): Promise<void>;
}

export const SEARCH_PREFIX = "_replenish_search_";

export const digest = (value: unknown, length: number): string =>
  createHash("sha256").update(JSON.stringify(value)).digest("hex").slice(0, length);

/** Apps that share a database leave each other's indexes alone, if their names differ. */
export const searchPrefix = (appName = ""): string => `${SEARCH_PREFIX}${digest(appName, 6)}_`;

export function searchIndex(
  appName: string | undefined,
  table: Table,
  columns: readonly Column[],
  language: string,
): SearchIndex {
  const names = (list: readonly Column[]) => list.map(({ sqlName }) => sqlName);
  const about = [table.sqlSchema, table.sqlName, names(table.key), names(columns), language];
  return { name: searchPrefix(appName) + digest(about, 12), table, columns, language };
}

export const searchSubject = ({ table }: SearchIndex): string => `the full-text search of the table "${table.sqlName}"`;
