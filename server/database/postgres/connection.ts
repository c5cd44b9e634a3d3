import type { Client, ClientBase, ClientConfig, CustomTypesConfig, Pool, QueryArrayResult } from "pg";
import type { DataSource } from "typeorm";
import { cause, type SqlConnection } from "../sql-connection.ts";

/** Clients shape statements, so past this many the rest are not kept prepared. */
const STATEMENTS_KEPT = 500;
/** A connection that is silent for this long is taken for lost. */
const SILENCE_MS = 60_000;

const AS_TEXT = { getTypeParser: () => (text: string) => text } as unknown as CustomTypesConfig;
const prepared = new WeakMap<ClientBase, Map<string, string>>();

export interface Pg {
  Client: typeof Client;
  Pool: typeof Pool;
  types: CustomTypesConfig;
}

/** The `pg` package that TypeORM loaded, and the settings with which it connects. */
export function pgOf(source: DataSource): { pg: Pg; pool: Pool; config: ClientConfig } {
  const { postgres, master } = source.driver as unknown as { postgres: Pg; master: Pool };
  // The pool keeps the password from being copied.
  return {
    pg: postgres,
    pool: master,
    config: { ...master.options, password: master.options.password, query_timeout: SILENCE_MS },
  };
}

export function postgresConnection(client: ClientBase): SqlConnection {
  const names = prepared.get(client) ?? new Map<string, string>();
  prepared.set(client, names);
  return {
    async query(text, values = []) {
      if (values.length > 0 && !names.has(text) && names.size < STATEMENTS_KEPT)
        names.set(text, `replenish_${names.size}`);
      const result: QueryArrayResult | QueryArrayResult[] = await client
        .query({ text, values: values as unknown[], name: names.get(text), rowMode: "array", types: AS_TEXT })
        .catch(markLost);
      return [result].flat().at(-1)!.rows;
    },
  };
}

const UNREACHABLE = "the database cannot be reached";

const OUTAGES: [RegExp, string][] = [
  [/^53100/, "the database's disk is full"],
  [/^25006/, "the database is read-only"],
  [/^55P03/, "a table is locked by another transaction"],
  [/^(08|53|57P|58)/, UNREACHABLE],
];

class Lost extends Error {}

/** For a call to the driver: any failure that is not PostgreSQL's answer to a statement is one of the connection. */
export function markLost(error: unknown): never {
  throw cause(error).severity === "ERROR" ? error : new Lost(UNREACHABLE, { cause: error });
}

export function postgresOutage(error: unknown): string | undefined {
  const { code = "", severity } = cause(error);
  if (severity) return OUTAGES.find(([pattern]) => pattern.test(code))?.[1];
  return error instanceof Lost ? UNREACHABLE : undefined;
}
