import type { FoundTable } from "./found.ts";
import { introspectPostgres } from "../postgres/introspect.ts";
import { openSource } from "../source.ts";
import { sqliteOutage } from "../sqlite/errors.ts";
import { introspectSqlite } from "../sqlite/introspect.ts";

function keyObstacle({ key, columns }: FoundTable): string | undefined {
  if (key.length === 0) return "it has no primary key";
  const unfit = columns.find(({ name, type, array }) => key.includes(name) && (array || type.startsWith("json")));
  return unfit && `its primary key ${unfit.name} is an array or JSON`;
}

/** Every table and view but the database's and Replenish's own. It writes nothing. */
export async function introspect(database: string): Promise<FoundTable[]> {
  const source = await openSource(database);
  try {
    const tables = await (source.options.type === "postgres" ? introspectPostgres : introspectSqlite)(source);
    return tables
      .filter((table) => !table.sqlName.startsWith("_replenish_"))
      .map((table) => ({ ...table, obstacle: table.obstacle ?? keyObstacle(table) }));
  } catch (error) {
    throw new Error(`cannot read the schema: ${sqliteOutage(error) ?? (error as Error).message}`, { cause: error });
  } finally {
    await source.destroy();
  }
}
