// Keeps each captured table's triggers in step with the table. What may have been missed is logged as a change to all of it.
import { tableName } from "../dialect.ts";
import type { SqlConnection } from "../sql-connection.ts";
import type { Driver } from "../driver.ts";
import type { Table } from "../schema/model.ts";

/** The version of Replenish's own tables. A release that changes them migrates from each earlier one here. */
const FORMAT = 1;

interface Noted {
  columns: string[];
  signature: string;
}

export class Triggers {
  /** The tables that each name in the log stands for. */
  readonly names = new Map<string, Table[]>();
  readonly #driver: Driver;
  /** Entities that share a table share its triggers. */
  readonly #groups: Table[][];

  constructor(driver: Driver, tables: readonly Table[]) {
    this.#driver = driver;
    const groups = new Map<string, Table[]>();
    for (const table of tables) groups.set(tableName(table), [...(groups.get(tableName(table)) ?? []), table]);
    this.#groups = [...groups.values()];
  }

  /** Whether `repair` has anything to do. Writes nothing. */
  async stale(connection: SqlConnection, starting: boolean): Promise<boolean> {
    if (!(await this.#driver.capture.installed(connection))) return true;
    return (await this.#outdated(connection, starting)).length > 0 || (await this.#logIsEmpty(connection));
  }

  /** The caller holds a transaction, and keeps other servers from doing the same. */
  async repair(connection: SqlConnection, starting: boolean): Promise<void> {
    const { capture, dialect } = this.#driver;
    const [a, b] = [dialect.placeholder(1), dialect.placeholder(2)];
    const note = (name: string, value: string) =>
      connection.query(
        `INSERT INTO ${dialect.own("meta")} (name, value) VALUES (${a}, ${b}) ON CONFLICT (name) DO UPDATE SET value = excluded.value`,
        [name, value],
      );
    const logAll = (name: string) =>
      connection.query(`INSERT INTO ${dialect.own("changes")} (tbl) VALUES (${a})`, [name]);

    if (!(await capture.installed(connection))) await capture.createTables(connection);
    for (const { table, name, columns } of await this.#outdated(connection, starting)) {
      await capture.createTriggers(connection, table, name, columns);
      const [now] = await capture.inspect(connection, [table]);
      await note(`table:${name}`, JSON.stringify({ columns, signature: now!.signature } satisfies Noted));
      await logAll(name);
    }
    await note("format", String(FORMAT));
    // A position names an entry, so there must always be one.
    if (await this.#logIsEmpty(connection)) await logAll("");
  }

  async #logIsEmpty(connection: SqlConnection): Promise<boolean> {
    return (await connection.query(`SELECT 1 FROM ${this.#driver.dialect.own("changes")} LIMIT 1`)).length === 0;
  }

  async #outdated(connection: SqlConnection, starting: boolean) {
    const { capture, dialect } = this.#driver;
    const meta = new Map(
      (await connection.query(`SELECT name, value FROM ${dialect.own("meta")}`)) as [string, string][],
    );
    const format = Number(meta.get("format") ?? FORMAT);
    if (format !== FORMAT) {
      throw new Error(
        `Replenish's tables in this database have format ${format}, and this release knows ${FORMAT}: upgrade Replenish`,
      );
    }
    const inspected = await capture.inspect(
      connection,
      this.#groups.map(([table]) => table!),
    );
    return this.#groups.flatMap((group, i) => {
      const actual = inspected[i];
      if (!actual) return [];
      this.names.set(actual.name, group);
      const noted = JSON.parse(meta.get(`table:${actual.name}`) ?? "null") as Noted | null;
      const needed = group.flatMap((table) =>
        table.columns.filter((column) => column.logged).map((column) => column.sqlName),
      );
      // A running server adds to what another release logs, or the two would undo each other's triggers for ever.
      const kept = starting ? [] : (noted?.columns ?? []);
      const columns = [...new Set([...needed, ...kept])]
        .filter((name) => actual.columns.includes(capture.fold(name)))
        .sort();
      const current = noted?.signature === actual.signature && String(noted.columns) === String(columns);
      return current ? [] : [{ table: group[0]!, name: actual.name, columns }];
    });
  }
}
