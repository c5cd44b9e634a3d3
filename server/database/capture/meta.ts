// The table `_replenish_meta`, which has a text for each name.
import type { Dialect } from "../dialect.ts";
import { refuseOnErrors, type Finding } from "../findings.ts";
import type { SqlConnection } from "../sql-connection.ts";

/** The version of Replenish's own tables. Raise it only for a change that earlier releases cannot run beside. */
const FORMAT = 1;

export async function readMeta(connection: SqlConnection, dialect: Dialect): Promise<Map<string, string>> {
  return new Map((await connection.query(`SELECT name, value FROM ${dialect.own("meta")}`)) as [string, string][]);
}

export async function writeMeta(connection: SqlConnection, dialect: Dialect, name: string, value: string) {
  await connection.query(
    `INSERT INTO ${dialect.own("meta")} (name, value) VALUES (${dialect.placeholder(1)}, ${dialect.placeholder(2)})
     ON CONFLICT (name) DO UPDATE SET value = excluded.value`,
    [name, value],
  );
}

export const writeFormat = (connection: SqlConnection, dialect: Dialect): Promise<void> =>
  writeMeta(connection, dialect, "format", String(FORMAT));

export function formatFindings(meta: ReadonlyMap<string, string>): Finding[] {
  const format = Number(meta.get("format") ?? FORMAT);
  if (format === FORMAT) return [];
  const problem = `they have format ${format}, and this release knows ${FORMAT}`;
  return [{ level: "error", subject: "Replenish's tables", problem, remedy: "To use them, upgrade Replenish." }];
}

export const requireKnownFormat = (meta: ReadonlyMap<string, string>): void => refuseOnErrors(formatFindings(meta));
