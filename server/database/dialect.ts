// The SQL that differs between the two databases.
import type { Column, Table } from "./schema/model.ts";
import type { Value } from "./schema/values.ts";

/** Adds a parameter to the statement, and gives its placeholder. A placeholder may be used more than once. */
export type Bind = (value: unknown) => string;

/** A list of tuples as a table in a statement. */
export interface TupleTable {
  /** What stands after FROM. */
  from: string;
  /** An expression for each value of a tuple. */
  values: string[];
  /** An expression for a tuple's position in the list, from 0. */
  position: string;
  /** The condition under which the columns of the row `alias` equal a tuple. It can use an index on them. */
  matches(alias: string): string;
}

export interface Dialect {
  placeholder(position: number): string;
  /** The name of one of Replenish's own tables, ready for SQL. */
  own(name: "changes" | "mutations" | "meta" | "messages"): string;
  /** An expression that reads a column without loss. */
  read(column: Column, reference: string): string;
  /** From what `read` or the change log gave, to what `decode` takes. */
  stored(column: Column, raw: unknown): unknown;
  /** An expression to compare and sort a column by. */
  operand(column: Column, reference: string): string;
  /** An expression to compare an `operand` with. */
  value(column: Column, value: Value, bind: Bind): string;
  /**
   * A table `alias` of the given tuples. To follow a relation, pass a hop's own `to` or `from` list as `columns`,
   * not a copy: rows then match just as they do in a join.
   */
  tuples(columns: readonly Column[], tuples: readonly (readonly Value[])[], alias: string, bind: Bind): TupleTable;
  equals(columns: readonly Column[], alias: string, values: readonly string[]): string;
  /** Joins a table to `tuples`, which should be the outer loop. */
  readonly joinTuples: string;
  /** The aggregate function that gives a JSON list. */
  readonly jsonList: string;
  matches(reference: string, text: string, atStart: boolean, bind: Bind): string;
  /**
   * A condition, always true, through which a bounded statement checks its time. It must stand before the other
   * conditions on a table. `reference` is what `scanReference` gives.
   */
  checkTime?: (reference: string) => string;
  /** Reads an image in the change log, as name, value, name, value… */
  parseImage(text: string): unknown[];
  /** Whether times are stored more finely than the wire shows them. */
  readonly microseconds: boolean;
  /** The time, in milliseconds since the epoch. */
  readonly now: string;
}

export const quote = (name: string): string => `"${name.replaceAll('"', '""')}"`;
export const literal = (text: string): string => `'${text.replaceAll("'", "''")}'`;

export const at = (alias: string, column: Column): string => `${alias}.${quote(column.sqlName)}`;

/** Something of the row `alias` that every index of its table holds, so that it is read first in any scan. */
export function scanReference(table: Table, alias: string): string {
  return table.rowid ? `${alias}.${table.rowid}` : at(alias, table.key[0]!);
}

export function tableName(table: Table): string {
  return table.sqlSchema ? `${quote(table.sqlSchema)}.${quote(table.sqlName)}` : quote(table.sqlName);
}

/** A character class for each character that has another case. Both databases fold only ASCII by themselves. */
export function caselessPattern(text: string, escape: (character: string) => string): string {
  return Array.from(text, (character) => {
    const upper = character.toUpperCase();
    const cases = [character, upper, character.toLowerCase(), upper.toLowerCase(), ...(upper === "Σ" ? ["ς"] : [])];
    const single = new Set(cases.filter((each) => Array.from(each).length === 1));
    return single.size > 1 ? `[${[...single].join("")}]` : escape(character);
  }).join("");
}
