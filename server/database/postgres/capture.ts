import { createHash } from "node:crypto";
import { literal, quote, tableName, type Dialect } from "../dialect.ts";
import type { Capture } from "../capture/capture-driver.ts";

export const CHANNEL = "_replenish";

const PRUNE_STEP = 20_000;
const OURS = String.raw`LIKE '\_replenish\_%'`;

const digest = (text: string): string => createHash("sha256").update(text).digest("hex").slice(0, 12);

export function postgresCapture(dialect: Dialect, schema: string): Capture {
  const [changes, mutations, meta, messages] = (["changes", "mutations", "meta", "messages"] as const).map((name) =>
    dialect.own(name),
  );
  const suffix = digest(schema).slice(0, 4);
  const functions = `SELECT p.oid FROM pg_proc p JOIN pg_namespace n ON n.oid = p.pronamespace WHERE n.nspname = $1 AND p.proname ${OURS}`;

  return {
    fold: (name) => name,

    async installed(connection) {
      const [row] = await connection.query("SELECT count(to_regclass(name)) FROM unnest($1::text[]) name", [
        [changes, mutations, meta, messages],
      ]);
      return Number(row![0]) === 4;
    },

    async createTables(connection) {
      const at = `at bigint NOT NULL DEFAULT ${dialect.now}`;
      for (const sql of [
        `CREATE TABLE IF NOT EXISTS ${meta} (name text PRIMARY KEY, value text NOT NULL)`,
        `CREATE TABLE IF NOT EXISTS ${changes} (seq bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, txid xid8 NOT NULL DEFAULT pg_current_xact_id(), tbl text NOT NULL, old text, new text, nonce integer NOT NULL DEFAULT floor(random() * 2147483647), ${at})`,
        `CREATE INDEX IF NOT EXISTS _replenish_changes_txid ON ${changes} (txid)`,
        `CREATE TABLE IF NOT EXISTS ${mutations} (viewer text NOT NULL, id text NOT NULL, result text, refusal text, ${at}, PRIMARY KEY (viewer, id))`,
        `CREATE INDEX IF NOT EXISTS _replenish_mutations_at ON ${mutations} (at)`,
        // Socket.IO's adapter passes messages too long for NOTIFY through a table of this shape.
        `CREATE UNLOGGED TABLE IF NOT EXISTS ${messages} (id bigserial PRIMARY KEY, created_at timestamptz DEFAULT now(), payload bytea)`,
      ]) {
        await connection.query(sql);
      }
    },

    // A catalog row's xmin changes with each ALTER of it, also one that was undone since, or that rewrote values.
    async inspect(connection, tables) {
      const rows = (await connection.query(
        `SELECT quote_ident(n.nspname) || '.' || quote_ident(c.relname), a.names,
                md5(concat(c.oid, a.versions, (SELECT string_agg(g.xmin::text, ' ' ORDER BY g.tgname) FROM pg_trigger g
                                               WHERE g.tgrelid = c.oid AND g.tgfoid IN (${functions}))))
         FROM unnest($2::text[]) WITH ORDINALITY wanted(name, place)
         LEFT JOIN pg_class c ON c.oid = to_regclass(wanted.name) AND c.relkind IN ('r', 'p')
         LEFT JOIN pg_namespace n ON n.oid = c.relnamespace
         LEFT JOIN LATERAL (SELECT json_agg(attname) AS names, string_agg(xmin::text, ' ' ORDER BY attnum) AS versions
                            FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped) a ON true
         ORDER BY wanted.place`,
        [schema, tables.map(tableName)],
      )) as [string | null, string, string][];
      return rows.map(([name, columns, signature]) =>
        name === null ? undefined : { name, signature, columns: JSON.parse(columns) as string[] },
      );
    },

    async createTriggers(connection, table, name, columns) {
      const image = (row: string) => {
        const pairs = columns.map((column) => `${literal(column)}, to_json(${row}.${quote(column)}) #>> '{}'`);
        return `to_json(ARRAY[${pairs.join(", ")}]::text[])::text`;
      };
      // A migration that renames or drops a column must not make the table's writes fail. They log "all of it" instead.
      const body = `
        DECLARE image_before text; image_after text;
        BEGIN
          BEGIN
            IF TG_OP IN ('UPDATE', 'DELETE') THEN image_before := ${image("OLD")}; END IF;
            IF TG_OP IN ('UPDATE', 'INSERT') THEN image_after := ${image("NEW")}; END IF;
          EXCEPTION WHEN undefined_column OR datatype_mismatch THEN
            image_before := NULL; image_after := NULL;
          END;
          INSERT INTO ${changes} (tbl, old, new) VALUES (${literal(name)}, image_before, image_after);
          PERFORM pg_notify('${CHANNEL}', '');
          RETURN NULL;
        END`;
      // As its definer, so that roles with no rights on the log can still write to the table.
      const capture = `${quote(schema)}._replenish_capture_${digest(name)}()`;
      for (const sql of [
        `CREATE OR REPLACE FUNCTION ${capture} RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS ${literal(body)}`,
        `CREATE OR REPLACE TRIGGER _replenish_row_${suffix} AFTER INSERT OR UPDATE OR DELETE ON ${tableName(table)} FOR EACH ROW EXECUTE FUNCTION ${capture}`,
        `CREATE OR REPLACE TRIGGER _replenish_truncate_${suffix} AFTER TRUNCATE ON ${tableName(table)} EXECUTE FUNCTION ${capture}`,
        `NOTIFY ${CHANNEL}`,
      ]) {
        await connection.query(sql);
      }
    },

    // Entries commit out of order, so one that a cursor has not seen can be older than the entry that it names.
    // The highest transaction pruned is noted, and a cursor must have seen it. Ids restored from another cluster
    // can lie in the future, and are not counted.
    async prune(connection, time) {
      const [row] = await connection.query(
        `WITH oldest AS (SELECT seq FROM (SELECT seq, at FROM ${changes} ORDER BY seq LIMIT ${PRUNE_STEP}) first WHERE at < $1),
              gone AS (DELETE FROM ${changes} WHERE seq IN (SELECT seq FROM oldest) AND seq < (SELECT max(seq) FROM oldest) RETURNING txid),
              noted AS (
                INSERT INTO ${meta} (name, value)
                SELECT 'pruned', txid::text FROM (SELECT txid FROM gone UNION ALL SELECT value::xid8 FROM ${meta} WHERE name = 'pruned') ids
                WHERE txid < pg_snapshot_xmax(pg_current_snapshot()) AND EXISTS (SELECT FROM gone) ORDER BY ids.txid DESC LIMIT 1
                ON CONFLICT (name) DO UPDATE SET value = excluded.value)
         SELECT count(*) FROM gone`,
        [time],
      );
      return Number(row![0]) === PRUNE_STEP - 1;
    },

    async remove(connection) {
      const found = await connection.query(
        `SELECT 'FUNCTION ' || oid::regprocedure || ' CASCADE' FROM (${functions}) f
         UNION ALL SELECT format('TABLE %I.%I', schemaname, tablename) FROM pg_tables WHERE schemaname = $1 AND tablename ${OURS}`,
        [schema],
      );
      for (const [object] of found) await connection.query(`DROP ${object as string}`);
      return found.length;
    },
  };
}
