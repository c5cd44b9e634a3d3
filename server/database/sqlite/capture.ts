import { createHash } from "node:crypto";
import { literal, quote, type Dialect } from "../dialect.ts";
import type { Capture } from "../capture/capture-driver.ts";
import type { SqlConnection } from "../sql-connection.ts";

const PRUNE_STEP = 20_000;
const OURS = "name LIKE '\\_replenish\\_%' ESCAPE '\\'";

async function dropTriggers(connection: SqlConnection, where: string, parameters: unknown[] = []): Promise<number> {
  const names = await connection.query(
    `SELECT name FROM sqlite_master WHERE type = 'trigger' AND ${OURS} AND ${where}`,
    parameters,
  );
  for (const [name] of names) await connection.query(`DROP TRIGGER ${quote(name as string)}`);
  return names.length;
}

/** The columns of each unique index that has no expression in it, and of the primary key. */
async function uniqueColumns(
  connection: SqlConnection,
  table: string,
): Promise<{ name: string; collation: string }[][]> {
  const rows = (await connection.query(
    `SELECT l.name, x.name, x.coll FROM pragma_index_list(?1) l, pragma_index_xinfo(l.name) x WHERE l."unique" AND x.key
     UNION ALL SELECT '', name, 'BINARY' FROM pragma_table_info(?1)
     WHERE pk AND NOT EXISTS (SELECT 1 FROM pragma_index_list(?1) WHERE origin = 'pk')`,
    [table],
  )) as [string, string | null, string][];
  const indexes = [...new Set(rows.map(([index]) => index))].map((index) => rows.filter((row) => row[0] === index));
  return indexes
    .filter((columns) => columns.every(([, name]) => name !== null))
    .map((columns) => columns.map(([, name, collation]) => ({ name: name!, collation })));
}

export function sqliteCapture(dialect: Dialect): Capture {
  return {
    fold: (name) => name.toLowerCase(),

    async installed(connection) {
      const [row] = await connection.query(`SELECT count(*) FROM sqlite_master WHERE type = 'table' AND ${OURS}`);
      return Number(row![0]) >= 3;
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
      const inspected = [];
      for (const { sqlName } of tables) {
        const name = sqlName.replace(/[A-Z]/g, (letter) => letter.toLowerCase());
        const own = objects.filter(([table]) => table === name);
        const columns = own.length > 0 ? await connection.query("SELECT name FROM pragma_table_xinfo(?1)", [name]) : [];
        const signature = createHash("sha256").update(JSON.stringify(own)).digest("base64url");
        const found = { name, signature, columns: columns.map(([column]) => String(column).toLowerCase()) };
        inspected.push(own.some(([, type]) => type === "table") ? found : undefined);
      }
      return inspected;
    },

    // The triggers name only key, link and unique columns, as SQLite refuses to drop a column that a trigger names.
    async createTriggers(connection, { sqlName }, name, columns) {
      const table = quote(sqlName);
      const image = (row: string) =>
        columns
          .map((column, i) => `${literal(`${i ? "," : ""}${literal(column)},`)} || quote(${row}.${quote(column)})`)
          .join(" || ") || "NULL";
      const log = (old: string, now: string, rest = "") =>
        `INSERT INTO _replenish_changes (tbl, old, new) SELECT ${literal(name)}, ${old}, ${now}${rest};`;
      const triggers: Record<string, [when: string, body: string]> = {
        insert: ["AFTER INSERT", log("NULL", image("NEW"))],
        update: ["AFTER UPDATE", log(image("OLD"), image("NEW"))],
        delete: ["AFTER DELETE", log(image("OLD"), "NULL")],
      };

      // OR REPLACE deletes the rows in its way without firing delete triggers, so those rows are logged beforehand.
      const unique = await uniqueColumns(connection, sqlName);
      if (unique.length > 0) {
        const clashes = unique.map((index) => {
          const same = index.map(
            (column) => `other.${quote(column.name)} = NEW.${quote(column.name)} COLLATE ${quote(column.collation)}`,
          );
          return ` FROM ${table} other WHERE ${same.join(" AND ")}`;
        });
        const moved = (i: number) =>
          unique[i]!.map((column) => `OLD.${quote(column.name)} IS NOT NEW.${quote(column.name)}`).join(" OR ");
        const watched = [...new Set(unique.flat().map((column) => quote(column.name)))].join(", ");
        triggers.insert_over = ["BEFORE INSERT", clashes.map((clash) => log(image("other"), "NULL", clash)).join(" ")];
        triggers.update_over = [
          `BEFORE UPDATE OF ${watched}`,
          clashes.map((clash, i) => log(image("other"), "NULL", `${clash} AND (${moved(i)})`)).join(" "),
        ];
      }

      await dropTriggers(connection, "lower(tbl_name) = ?1", [name]);
      for (const [event, [when, body]] of Object.entries(triggers)) {
        const trigger = quote(`_replenish_${event}:${name}`);
        // A renamed table takes its triggers, and so their names, with it.
        await connection.query(`DROP TRIGGER IF EXISTS ${trigger}`);
        await connection.query(`CREATE TRIGGER ${trigger} ${when} ON ${table} BEGIN ${body} END`);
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
      const tables = await connection.query(`SELECT name FROM sqlite_master WHERE type = 'table' AND ${OURS}`);
      for (const [name] of tables) await connection.query(`DROP TABLE ${quote(name as string)}`);
      return triggers + tables.length;
    },
  };
}
