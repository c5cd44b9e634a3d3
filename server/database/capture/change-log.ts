import type { Bind, Dialect } from "../dialect.ts";
import type { ReadTransaction } from "../read/read-driver.ts";
import type { Table } from "../schema/model.ts";
import { Statement } from "../read/statement.ts";
import { decode } from "../schema/values.ts";

/** Some of a row's values, by column index. `undefined` is a value that is not known. */
export type Image = unknown[];

/** No `before` for an insert, and no `after` for a delete. */
export interface LoggedChange {
  before: Image | undefined;
  after: Image | undefined;
}

/** By table: its changed rows, or "all" where any row may have changed. */
export type Changes = Map<Table, LoggedChange[] | "all">;

/** The tables that each name in the log stands for. */
export type LogNames = ReadonlyMap<string, readonly Table[]>;

export async function readLog(
  view: ReadTransaction,
  dialect: Dialect,
  names: LogNames,
  position: string,
  most: number,
) {
  const changes: Changes = new Map();
  const after = await view.after(position);
  if (after === undefined) return undefined;
  if (after === "none") return changes;

  const read = (text: (log: string, bind: Bind) => string) => {
    const sql = new Statement(dialect);
    return view.query(text(`FROM ${dialect.own("changes")} WHERE ${after(sql.bind)}`, sql.bind), sql.parameters);
  };
  const wholly = (name: unknown) => names.get(name as string)?.forEach((table) => changes.set(table, "all"));

  let entries = await read((log, bind) => `SELECT tbl, old, new ${log} LIMIT ${bind(most + 1)}`);
  if (entries.length > most) {
    entries = [];
    for (const [name] of await read((log) => `SELECT DISTINCT tbl ${log}`)) {
      if (!names.has(name as string)) continue;
      const room = most - entries.length;
      const some = await read(
        (log, bind) => `SELECT DISTINCT tbl, old, new ${log} AND tbl = ${bind(name)} LIMIT ${bind(room + 1)}`,
      );
      if (some.length > room) wholly(name);
      else entries = entries.concat(some);
    }
  }

  function toImage(table: Table, text: unknown): Image | undefined {
    if (text === null) return undefined;
    const pairs = dialect.parseImage(text as string);
    const image: Image = [];
    for (let i = 0; i < pairs.length; i += 2) {
      const column = table.columns.find((each) => each.sqlName === pairs[i]);
      if (column?.logged) image[column.index] = decode(column, dialect.stored(column, pairs[i + 1]));
    }
    return image;
  }

  for (const [name, old, now] of entries) {
    for (const table of names.get(name as string) ?? []) {
      const known = changes.get(table);
      if (known === "all") continue;
      const before = toImage(table, old);
      const change = { before, after: now === old ? before?.slice() : toImage(table, now) };
      // An entry from the triggers of another release of the app may lack a column that this one joins by.
      const image = change.before ?? change.after;
      if (!image || table.columns.some((column) => column.logged && image[column.index] === undefined)) wholly(name);
      else if (known) known.push(change);
      else changes.set(table, [change]);
    }
  }
  return changes;
}
