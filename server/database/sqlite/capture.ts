import { createHash } from "node:crypto";
import { quote, type Dialect } from "../dialect.ts";
import { PRUNE_STEP, type Capture, type InspectedTable } from "../capture/capture-driver.ts";
import type { SqlConnection } from "../sql-connection.ts";
import { sqliteFindings } from "./capture-findings.ts";
import { readUniqueIndexes } from "./capture-indexes.ts";
import { sqliteTriggers } from "./capture-triggers.ts";

/** Raise it when the triggers change, so that those in a database are replaced. */
const REVISION = "2";
const OURS = "name LIKE '\\_replenish\\_%' ESCAPE '\\'";

async function dropTriggers(connection: SqlConnection, where: string, parameters: unknown[] = []): Promise<number> {
  const names = await connection.query(
    `SELECT name FROM sqlite_master WHERE type = 'trigger' AND ${OURS} AND ${where}`,
    parameters,
  );
  for (const [name] of names) await connection.query(`DROP TRIGGER ${quote(name as string)}`);
  return names.length;
}

export function sqliteCapture(dialect: Dialect): Capture {
  return {
    locksEachTable: false,
    fold: (name) => name.toLowerCase(),
    upgrades: async () => [],
    findings: sqliteFindings,

    async kindOf(connection, { sqlName }) {
      const [row] = await connection.query(
        "SELECT type FROM sqlite_master WHERE type IN ('table', 'view') AND name = ?1 COLLATE NOCASE",
        [sqlName],
      );
      return row && (row[0] === "view" ? "a view" : "a virtual table");
    },

    async installed(connection) {
      const [row] = await connection.query(
        `SELECT count(*) FROM sqlite_master WHERE type = 'table' AND name IN ('_replenish_meta', '_replenish_changes', '_replenish_mutations')`,
      );
      return Number(row![0]) === 3;
    },

    async createTables(connection) {
      const at = `at INTEGER NOT NULL DEFAULT (${dialect.now})`;
      for (const sql of [
        "CREATE TABLE IF NOT EXISTS _replenish_meta (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID",
        `CREATE TABLE IF NOT EXISTS _replenish_changes (seq INTEGER PRIMARY KEY, tbl TEXT NOT NULL, old TEXT, new TEXT, nonce INTEGER NOT NULL DEFAULT (random() & 2147483647), ${at})`,
        `CREATE TABLE IF NOT EXISTS _replenish_mutations (viewer TEXT NOT NULL, id TEXT NOT NULL, result TEXT, refusal TEXT, ${at}, PRIMARY KEY (viewer, id)) WITHOUT ROWID`,
        "CREATE INDEX IF NOT EXISTS _replenish_mutations_at ON _replenish_mutations (at)",
      ]) {
        await connection.query(sql);
      }
    },

    async inspect(connection, tables) {
      const objects = (await connection.query(
        `SELECT lower(tbl_name), type, sql FROM sqlite_master
         WHERE type = 'table' OR (type = 'trigger' AND ${OURS}) OR sql LIKE 'CREATE UNIQUE%' ORDER BY name`,
      )) as [string, string, string][];
      const inspected: (InspectedTable | undefined)[] = [];
      for (const { sqlName } of tables) {
        const name = sqlName.replace(/[A-Z]/g, (letter) => letter.toLowerCase());
        const own = objects.filter(([table]) => table === name);
        const definition = own.find(([, type]) => type === "table")?.[2];
        if (definition === undefined || definition.startsWith("CREATE VIRTUAL")) {
          inspected.push(undefined);
          continue;
        }
        const columns = await connection.query("SELECT name FROM pragma_table_xinfo(?1)", [name]);
        inspected.push({
          name,
          columns: columns.map(([column]) => String(column).toLowerCase()),
          definition,
          signature: createHash("sha256").update(JSON.stringify(own)).digest("base64url"),
          contents: "",
          setup: REVISION,
          mayAlter: true,
        });
      }
      return inspected;
    },

    async createTriggers(connection, { sqlName }, name, columns) {
      const triggers = sqliteTriggers(sqlName, name, columns, await readUniqueIndexes(connection, sqlName));
      await dropTriggers(connection, "lower(tbl_name) = ?1 AND name NOT GLOB '_replenish_search_*'", [name]);
      for (const [event, [when, body]] of Object.entries(triggers)) {
        const trigger = quote(`_replenish_${event}:${name}`);
        // A renamed table takes its triggers, and so their names, with it.
        await connection.query(`DROP TRIGGER IF EXISTS ${trigger}`);
        await connection.query(`CREATE TRIGGER ${trigger} ${when} ON ${quote(sqlName)} BEGIN ${body} END`);
      }
    },

    async prune(connection, time) {
      const [row] = await connection.query(
        `SELECT min(seq), min(iif(at >= ?1, seq, NULL)), max(seq) FROM (SELECT seq, at FROM _replenish_changes ORDER BY seq LIMIT ${PRUNE_STEP})`,
        [time],
      );
      const [first, firstKept, last] = row as (number | null)[];
      const keepFrom = firstKept === null ? last : firstKept! - 1;
      if (first === null || keepFrom! <= first!) return false;
      await connection.query("DELETE FROM _replenish_changes WHERE seq < ?1", [keepFrom]);
      return firstKept === null;
    },

    async remove(connection) {
      const triggers = await dropTriggers(connection, "1");
      // A virtual table goes first, and takes the tables that store it along.
      const tables = await connection.query(
        `SELECT name FROM sqlite_master WHERE type = 'table' AND ${OURS} ORDER BY rootpage`,
      );
      for (const [name] of tables) await connection.query(`DROP TABLE IF EXISTS ${quote(name as string)}`);
      return triggers + tables.length;
    },
  };
}
