// What hinders capture on SQLite, and what capture does to the database's other users.
import type { Finding } from "../findings.ts";
import type { Table } from "../schema/model.ts";
import type { SqlConnection } from "../sql-connection.ts";
import { isSearchable, readUniqueIndexes, tokensOf } from "./capture-indexes.ts";

const OUR_TRIGGERS_STAY: Finding = {
  level: "note",
  subject: "schema tools",
  problem:
    "if one drops the _replenish_ tables, writes to captured tables fail until a server starts, and DROP COLUMN refuses a key, join or uniquely indexed column while a _replenish_ trigger names it",
  remedy:
    "Tell the tool to ignore tables named _replenish_*, and drop a table's _replenish_ triggers before such a column.",
};

/** RAISE(IGNORE) and RAISE(FAIL) keep the row's change, and skip the triggers that have yet to run. */
function skipsLaterTriggers(createTrigger: string): boolean {
  const words = tokensOf(createTrigger).join(" ").toUpperCase();
  return / AFTER (INSERT|UPDATE|DELETE) /.test(words) && / RAISE \( (IGNORE|FAIL) /.test(words);
}

export async function sqliteFindings(connection: SqlConnection, tables: readonly Table[]): Promise<Finding[]> {
  const findings = [OUR_TRIGGERS_STAY];
  for (const table of new Set(tables.map(({ sqlName }) => sqlName))) {
    const triggers = await connection.query(
      "SELECT name, sql FROM sqlite_master WHERE type = 'trigger' AND tbl_name = ?1 COLLATE NOCASE",
      [table],
    );
    for (const [name, sql] of triggers as [string, string][]) {
      if (!skipsLaterTriggers(sql)) continue;
      findings.push({
        level: "warning",
        subject: `trigger "${name}"`,
        problem: `its RAISE(IGNORE) or RAISE(FAIL) can keep a change to "${table}" and skip the trigger that logs it`,
        remedy: "Make it a BEFORE trigger, or use RAISE(ABORT).",
      });
    }
    for (const index of (await readUniqueIndexes(connection, table)).indexes) {
      if (isSearchable(index)) continue;
      findings.push({
        level: "warning",
        subject: `index "${index.name}"`,
        problem: `its expression may compare values of different types, so each insert into "${table}" is logged as a change to the whole table, which is slow`,
        remedy: "Put the expression in a generated column, and index that.",
      });
    }
  }
  return findings;
}
