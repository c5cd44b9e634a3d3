// Keeps each captured table's triggers in step with the table. If a change to a table may have been missed, the log
// gets an entry with no row, which tells every server that any row of it may have changed.
import { tableName } from "../dialect.ts";
import type { Driver } from "../driver.ts";
import type { Table } from "../schema/model.ts";
import type { SqlConnection } from "../sql-connection.ts";
import type { InspectedTable } from "./capture-driver.ts";
import { readMeta, requireKnownFormat, writeFormat, writeMeta } from "./meta.ts";

/** What `_replenish_meta` has of a table, from when its triggers were made. Release 0.1.0 stores only the first two. */
interface Stored {
  columns: string[];
  signature: string;
  contents?: string;
  setup?: string;
}

interface TableState {
  table: Table;
  actual: InspectedTable;
  stored: Stored | undefined;
  /** The columns that its triggers should log. */
  columns: string[];
}

export interface TriggerStatus {
  /** Whether Replenish's tables exist, with an entry in the log. */
  ready: boolean;
  /** The tables whose changes may be missed until they are repaired. */
  broken: Table[];
  /** The tables whose triggers miss nothing, but are not as this server would make them. */
  outdated: Table[];
  /** Differs from the last status's if any captured table has changed, even if another server has repaired it. */
  version: string;
}

function healthOf({ actual, stored, columns }: TableState): "current" | "outdated" | "broken" {
  if (stored?.signature !== actual.signature) return "broken";
  if (!columns.every((column) => stored.columns.includes(column))) return "broken";
  if (!actual.mayAlter) return "current";
  if ((stored.contents ?? "") !== actual.contents) return "broken";
  return stored.setup === actual.setup && stored.columns.length === columns.length ? "current" : "outdated";
}

export class Triggers {
  /** The tables that each name in the log stands for. */
  readonly names = new Map<string, Table[]>();
  readonly #driver: Driver;
  /** Entities that share a table share its triggers. The key is the first of them. */
  readonly #groups = new Map<Table, Table[]>();

  constructor(driver: Driver, tables: readonly Table[]) {
    this.#driver = driver;
    for (const table of tables) {
      const group = tables.filter((other) => tableName(other) === tableName(table));
      this.#groups.set(group[0]!, group);
    }
  }

  /** Writes nothing. */
  async status(connection: SqlConnection, starting: boolean): Promise<TriggerStatus> {
    const installed = await this.#driver.capture.installed(connection);
    const meta = installed ? await readMeta(connection, this.#driver.dialect) : new Map<string, string>();
    const all = await this.#compare(connection, meta, [...this.#groups.keys()], starting);
    return {
      ready: installed && !(await this.#logIsEmpty(connection)),
      broken: all.filter((each) => healthOf(each) === "broken").map(({ table }) => table),
      outdated: all.filter((each) => healthOf(each) === "outdated").map(({ table }) => table),
      version: all.map(({ actual }) => [actual.signature, actual.contents, actual.setup]).join(),
    };
  }

  /**
   * Makes Replenish's tables if they are missing, and the triggers of those of `tables` that still need it.
   * The caller holds a transaction, and keeps other servers from doing the same.
   */
  async repair(connection: SqlConnection, tables: readonly Table[], starting: boolean): Promise<void> {
    const { capture, dialect } = this.#driver;
    const logAll = (name: string) =>
      connection.query(`INSERT INTO ${dialect.own("changes")} (tbl) VALUES (${dialect.placeholder(1)})`, [name]);

    if (!(await capture.installed(connection))) await capture.createTables(connection);
    const meta = await readMeta(connection, dialect);
    const outdated = (await this.#compare(connection, meta, tables, starting)).filter(
      (each) => healthOf(each) !== "current",
    );
    for (const { table, actual, columns } of outdated)
      await capture.createTriggers(connection, table, actual.name, columns);

    const repaired = await capture.inspect(
      connection,
      outdated.map(({ table }) => table),
    );
    for (const [i, { actual, stored, columns }] of outdated.entries()) {
      const { signature, contents, setup, definition } = repaired[i]!;
      const now: Stored = { columns, signature, contents, setup };
      await writeMeta(connection, dialect, `table:${actual.name}`, JSON.stringify(now));
      // Replacing triggers that were sound misses nothing, so an upgrade does not send clients their rows again.
      const sound = stored?.signature === actual.signature && (stored.contents ?? "") === contents;
      if (!sound || definition !== actual.definition) await logAll(actual.name);
    }
    if (!meta.has("format")) await writeFormat(connection, dialect);
    // A position in the log names an entry, so there must always be one.
    if (await this.#logIsEmpty(connection)) await logAll("");
  }

  async #logIsEmpty(connection: SqlConnection): Promise<boolean> {
    return (await connection.query(`SELECT 1 FROM ${this.#driver.dialect.own("changes")} LIMIT 1`)).length === 0;
  }

  /** Sets each table that exists beside what is stored of it. */
  async #compare(connection: SqlConnection, meta: Map<string, string>, tables: readonly Table[], starting: boolean) {
    const { capture } = this.#driver;
    requireKnownFormat(meta);
    const inspected = await capture.inspect(connection, tables);
    return tables.flatMap((table, i): TableState[] => {
      const actual = inspected[i];
      if (!actual) return [];
      const group = this.#groups.get(table)!;
      this.names.set(actual.name, group);
      const text = meta.get(`table:${actual.name}`);
      const stored = text === undefined ? undefined : (JSON.parse(text) as Stored);
      const needed = group.flatMap(({ columns }) =>
        columns.filter(({ logged }) => logged).map(({ sqlName }) => sqlName),
      );
      // Two versions of an app may need different columns. If each running server insisted on only its own, they
      // would replace each other's triggers for ever. So only a starting server drops columns.
      const kept = starting ? [] : (stored?.columns ?? []);
      const columns = [...new Set([...needed, ...kept])]
        .filter((name) => actual.columns.includes(capture.fold(name)))
        .sort();
      return [{ table, actual, stored, columns }];
    });
  }
}
