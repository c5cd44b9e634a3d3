// The SQL for a sort: its ORDER BY, and the rows before or after a place in it.
import { at } from "../dialect.ts";
import type { Column } from "../schema/model.ts";
import { sortableAggregate, type Aggregate } from "./aggregates.ts";
import type { Order } from "./condition.ts";
import type { Dialects, Tuple } from "./reader.ts";
import type { Statement } from "./statement.ts";

/** With `aggregate`, rows are sorted by that, as a double, and `column` only lends it a name. */
export interface SortField extends Order {
  aggregate?: Aggregate;
}

/** Builds one statement's expressions about the sort fields of the row `alias`. */
export class SortSql {
  readonly #dialects: Dialects;
  readonly #sql: Statement;
  readonly #alias: string;

  constructor(dialects: Dialects, sql: Statement, alias: string) {
    this.#dialects = dialects;
    this.#sql = sql;
    this.#alias = alias;
  }

  /** What the database sorts by. */
  operand(field: SortField): string {
    if (field.aggregate) return sortableAggregate(this.#dialects, this.#sql, field.aggregate, this.#alias);
    return this.#across(field, (column, reference) => this.#sql.dialect.operand(column, reference));
  }

  /** What `parseSortKey` takes. */
  key(field: Order): string {
    const { dialect, listDialect } = this.#dialects;
    return this.#across(field, (column, reference) => listDialect.sortKey(column, dialect.operand(column, reference)));
  }

  /** What `wireValue` takes. */
  value(field: Order): string {
    return this.#across(field, (column, reference) => this.#sql.dialect.read(column, reference));
  }

  orderBy(order: readonly SortField[]): string {
    return order.map((field) => `${this.operand(field)}${direction(field)}`).join(", ");
  }

  /** The rows that sort after a row with these values. */
  after(order: readonly SortField[], values: Tuple): string {
    return this.#beyond(order, values, "1=0");
  }

  /** The rows that sort before a row with these values, and that row. */
  until(order: readonly SortField[], values: Tuple): string {
    const reversed = order.map((field) => ({ ...field, descending: !field.descending }));
    return this.#beyond(reversed, values, "1=1");
  }

  #beyond([field, ...later]: readonly SortField[], [value, ...rest]: Tuple, ifAllEqual: string): string {
    if (!field) return ifAllEqual;
    const operand = this.operand(field);
    const tie = this.#beyond(later, rest, ifAllEqual);
    if (value === null)
      return field.descending ? `(${operand} IS NULL AND ${tie})` : `(${operand} IS NOT NULL OR ${tie})`;
    const { dialect, bind } = this.#sql;
    const bound = field.aggregate
      ? `CAST(${bind(value)} AS DOUBLE PRECISION)`
      : dialect.value(field.column, value!, bind);
    const beyond = field.descending ? "<" : ">";
    // The first comparison adds nothing, but lets an index find where to start.
    const present = `(${operand} ${beyond}= ${bound} AND (${operand} ${beyond} ${bound} OR ${tie}))`;
    return field.descending && mayBeNull(field) ? `(${present} OR ${operand} IS NULL)` : present;
  }

  /** An expression about the field's column, reached through its to-one relations. */
  #across(field: Order, wrap: (column: Column, reference: string) => string, from = this.#alias, step = 0): string {
    const link = field.path[step];
    if (!link) return wrap(field.column, at(from, field.column));
    const to = this.#sql.alias();
    return `(SELECT ${this.#across(field, wrap, to, step + 1)} ${this.#sql.related(link.hop, link.where, from, to)} LIMIT 1)`;
  }
}

const mayBeNull = (field: Order): boolean => field.column.nullable || field.path.length > 0;

/** Saying where NULLs go keeps PostgreSQL from using a plain index, so it is said only where there can be one. */
export function direction(field: Order): string {
  if (!mayBeNull(field)) return field.descending ? " DESC" : "";
  return field.descending ? " DESC NULLS LAST" : " NULLS FIRST";
}
