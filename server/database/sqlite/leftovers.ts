// All writes use one connection, so what one of them sets or creates on it must be gone before the next starts.
import { quote } from "../dialect.ts";
import type { SqlConnection } from "../sql-connection.ts";
import { pragma } from "./connection.ts";

/** The pragmas that last as long as the connection, can be set inside a transaction, and can be read back. */
const SETTINGS = `analysis_limit automatic_index busy_timeout cache_size cache_spill cell_size_check count_changes
  full_column_names ignore_check_constraints legacy_alter_table query_only read_uncommitted recursive_triggers
  reverse_unordered_selects secure_delete short_column_names trusted_schema writable_schema`.split(/\s+/);

const TEMPORARY = "SELECT type, name FROM sqlite_temp_master WHERE name NOT LIKE 'sqlite_%' ORDER BY type DESC";

export class Leftovers {
  readonly #connection: SqlConnection;
  readonly #settings = new Map<string, unknown>();
  /** The temporary objects that were there at the start, which `prepareDatabase` may have made. */
  readonly #lasting = new Set<unknown>();
  #pragmas = false;
  #temporary = false;

  constructor(connection: SqlConnection) {
    this.#connection = connection;
  }

  /** Notes the connection's state as the one to go back to. */
  async remember(): Promise<void> {
    for (const name of SETTINGS) this.#settings.set(name, await pragma(this.#connection, name));
    for (const [, name] of await this.#connection.query(TEMPORARY)) this.#lasting.add(name);
  }

  /** Called with each of the app's statements. */
  notice(sql: string): void {
    if (!/\b(?:PRAGMA|CREATE)\b/i.test(sql)) return;
    this.#pragmas ||= /\bPRAGMA\b/i.test(sql);
    this.#temporary ||= /\bTEMP/i.test(sql);
  }

  /** Whether the latest write may have left anything. */
  get any(): boolean {
    return this.#pragmas || this.#temporary;
  }

  /**
   * Gives false if the write has set `defer_foreign_keys` and was kept. The commit turns that off; doing so sooner would
   * make SQLite forget the write's violations.
   */
  async clear(kept: boolean): Promise<boolean> {
    const connection = this.#connection;
    const [pragmas, temporary] = [this.#pragmas, this.#temporary];
    this.#pragmas = this.#temporary = false;
    for (const [name, value] of pragmas ? this.#settings : []) {
      if (value !== undefined && (await pragma(connection, name)) !== value)
        await setPragma(connection, name, Number(value));
    }
    for (const [type, name] of temporary ? await connection.query(TEMPORARY) : []) {
      if (!this.#lasting.has(name))
        await connection.query(`DROP ${type as string} IF EXISTS temp.${quote(name as string)}`);
    }
    if (!pragmas || !Number(await pragma(connection, "defer_foreign_keys"))) return true;
    if (!kept) await setPragma(connection, "defer_foreign_keys", 0);
    return !kept;
  }
}

const setPragma = (connection: SqlConnection, name: string, value: number) => pragma(connection, `${name} = ${value}`);
