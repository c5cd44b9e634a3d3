// Keeps serializable writes to neighbouring rows from conflicting.
//
// PostgreSQL notes a read through an index against the whole index page, which holds some 300 keys. So two mutations
// that each update their own recent row, say 1001 and 1002, seem to have read what the other wrote, and one is rolled
// back. A read by `ctid`, the row's address, is noted against that row alone.
//
// So when a write's first statement picks one row by its key, the address is looked up just before the transaction, in
// the same round trip. Statements for that row then ask for the key and the address. If they find nothing, as when the
// row has moved meanwhile, they are sent again as they were. An UPDATE or DELETE that changed no row may still have
// fired a trigger or a rule, so on a table that has any, the whole write is run again without addresses instead.
import type { QueryConfig } from "pg";
import type { DataSource } from "typeorm";
import { quote } from "../dialect.ts";
import type { SqlStatement } from "../write/receipts.ts";
import { statement } from "./session.ts";

const NAME = '"[^"]+"';
const TABLE = `(?<table>(?:${NAME}\\.)?${NAME})`;
const COLUMN = `(?:${NAME}\\.)?${NAME}`;
const VALUE = String.raw`\$\d+|\d+`;
const list = (item: string) => `${item}(?:, ${item})*`;
const WHERE = String.raw` WHERE (?<where>[^,']+?)(?<tail> LIMIT [1-9]\d*| RETURNING ${list(NAME)})?$`;

/** The statements that TypeORM makes for one table, with no join, subquery or expression that could read more. */
const SHAPES = [
  `^(?<head>SELECT ${list(`${COLUMN} AS ${NAME}`)} FROM ${TABLE} ${NAME})${WHERE}`,
  `^(?<head>UPDATE ${TABLE} SET ${list(String.raw`${NAME} = (?:${VALUE}|CURRENT_TIMESTAMP|${NAME} [+-] \d+)`)})${WHERE}`,
  `^(?<head>DELETE FROM ${TABLE})${WHERE}`,
].map((shape) => new RegExp(shape));
const TERM = new RegExp(`^(?:${NAME}\\.)?(${NAME}) (?:(?:=|IN) (${VALUE})|IS NULL)$`);

const SETTING = "'replenish.row_address'";

/** Gives a row if the table $1 has rules or triggers of the app's, or partitions or children, which may have them. */
export const HAS_TRIGGERS_OR_RULES = `SELECT FROM pg_catalog.pg_class c WHERE c.oid = $1::regclass AND (relhasrules OR relhassubclass
  OR EXISTS (SELECT FROM pg_catalog.pg_trigger WHERE tgrelid = c.oid AND NOT tgisinternal AND tgname !~ '^_replenish_'))`;

/** A statement that is about at most one row. */
export interface RowStatement {
  table: string;
  /** The key's value. */
  key: string;
  /** The statement, narrowed to the address. */
  narrowed: string;
  /** What to run before the transaction, to find the address. */
  lookup: readonly SqlStatement[];
}

export class RowAddresses {
  /** Each table's key column, both quoted as TypeORM does. Only for keys of one column. */
  readonly #keys = new Map<string, string>();

  constructor(source: DataSource) {
    for (const { tablePath, tableType, primaryColumns } of source.entityMetadatas) {
      if (tableType !== "view" && primaryColumns.length === 1)
        this.#keys.set(tablePath.split(".").map(quote).join("."), quote(primaryColumns[0]!.databaseName));
    }
  }

  /** For a table whose addresses cannot be read, such as a view that is declared as a table. */
  giveUp(table: string): void {
    this.#keys.delete(table);
  }

  recognize({ text, values }: QueryConfig): RowStatement | undefined {
    let parts: Record<string, string | undefined> | undefined;
    for (const shape of SHAPES) parts ??= shape.exec(text)?.groups;
    const column = parts && this.#keys.get(parts.table!);
    if (!parts || !column) return undefined;
    const { head, table = "", where = "", tail = "" } = parts;
    // With nothing but AND between the terms, parentheses mean nothing.
    const terms = where.split(" AND ").map((term) => TERM.exec(term.replace(/[()]/g, "").trim()));
    const written = terms.includes(null) ? undefined : terms.find((term) => term![1] === column)?.[2];
    const value: unknown = written?.startsWith("$") ? values?.[Number(written.slice(1)) - 1] : written;
    if (typeof value !== "string" && typeof value !== "number") return undefined;

    const key = String(value);
    const address = `coalesce((SELECT ctid FROM ${table} WHERE ${column} = $1), '(0,0)')`;
    return {
      table,
      key,
      narrowed: `${head} WHERE (${where}) AND ctid = pg_catalog.current_setting(${SETTING})::tid${tail}`,
      lookup: [
        statement("BEGIN ISOLATION LEVEL READ COMMITTED"),
        { text: `SELECT pg_catalog.set_config(${SETTING}, ${address}::text, false)`, values: [key] },
        statement("COMMIT"),
      ],
    };
  }
}
