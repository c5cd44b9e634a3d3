import { at, comparisonSql, joinSql } from "./comparison.ts";
import type { Condition, Order } from "./condition.ts";
import { tableName, type Bind, type Dialect } from "../dialect.ts";
import type { Column, Hop, Table } from "../schema/model.ts";
import type { Value } from "../schema/values.ts";

const mayBeNull = (order: Order): boolean => order.column.nullable || order.path.length > 0;

/** Builds the parts of one statement. Every value becomes a parameter. */
export class Statement {
  readonly parameters: unknown[] = [];
  readonly dialect: Dialect;
  readonly #bounded: boolean;
  #aliases = 0;

  constructor(dialect: Dialect, bounded = false) {
    this.dialect = dialect;
    this.#bounded = bounded;
  }

  readonly bind: Bind = (value) => this.dialect.placeholder(this.parameters.push(value));

  alias(): string {
    return `t${this.#aliases++}`;
  }

  read(alias: string, column: Column): string {
    return this.dialect.read(column, at(alias, column));
  }

  /** The WHERE of a scan of `table`. */
  scan(table: Table, alias: string, where: Condition): string {
    const check = this.#bounded && this.dialect.checkTime?.(at(alias, table.key[0]!));
    return check ? `${check} AND ${this.#condition(where, alias)}` : this.#condition(where, alias);
  }

  /** SQLite lets a primary key be NULL. Such a row cannot be named, so no list shows it. */
  keyed(table: Table, alias: string): string {
    return table.key.map((column) => `${at(alias, column)} IS NOT NULL`).join(" AND ");
  }

  /** A FROM with the rows of `table` whose `columns` equal one of `tuples`, and which tuple that was. */
  matching(table: Table, alias: string, columns: readonly Column[], tuples: readonly (readonly Value[])[]) {
    const { from, values, position } = this.dialect.tuples(columns, tuples, this.alias(), this.bind);
    const on = columns.map((column, i) => `${this.dialect.operand(column, at(alias, column))} = ${values[i]}`);
    return {
      from: `${from} ${this.dialect.joinTuples} ${tableName(table)} ${alias} ON ${on.join(" AND ")}`,
      position,
    };
  }

  joins(hop: Hop, from: string, to: string): string {
    return joinSql(hop, from, to);
  }

  /** A sort field's value: `wrap` says how its column is read. */
  #sorted(order: Order, alias: string, wrap: "read" | "operand", step = 0): string {
    const link = order.path[step];
    if (!link) return this.dialect[wrap](order.column, at(alias, order.column));
    const inner = this.alias();
    return `(SELECT ${this.#sorted(order, inner, wrap, step + 1)} ${this.#related(link.hop, link.where, alias, inner)} LIMIT 1)`;
  }

  sortValue(order: Order, alias: string): string {
    return this.#sorted(order, alias, "read");
  }

  orderBy(orders: readonly Order[], alias: string): string {
    return orders
      .map((order) => {
        // Saying where NULLs go keeps PostgreSQL from using a plain index, so say it only where there can be one.
        const nulls = mayBeNull(order) ? (order.descending ? " NULLS LAST" : " NULLS FIRST") : "";
        return `${this.#sorted(order, alias, "operand")}${order.descending ? " DESC" : ""}${nulls}`;
      })
      .join(", ");
  }

  /** The rows that sort after a row with these values. */
  after([order, ...later]: readonly Order[], [value, ...rest]: readonly Value[], alias: string): string {
    if (!order) return "1=0";
    const field = this.#sorted(order, alias, "operand");
    const tie = this.after(later, rest, alias);
    if (value === null) return order.descending ? `(${field} IS NULL AND ${tie})` : `(${field} IS NOT NULL OR ${tie})`;
    const bound = this.dialect.value(order.column, value!, this.bind);
    const beyond = order.descending ? "<" : ">";
    const present = `(${field} ${beyond}= ${bound} AND (${field} ${beyond} ${bound} OR ${tie}))`;
    return order.descending && mayBeNull(order) ? `(${present} OR ${field} IS NULL)` : present;
  }

  #related(hop: Hop, where: Condition, from: string, to: string): string {
    return `FROM ${tableName(hop.table)} ${to} WHERE ${this.scan(hop.table, to, true)} AND ${this.joins(hop, from, to)} AND ${this.#condition(where, to)}`;
  }

  #condition(condition: Condition, alias: string): string {
    // Not TRUE and FALSE: to SQLite those are a column's names first.
    if (typeof condition === "boolean") return condition ? "1=1" : "1=0";
    switch (condition.op) {
      case "and":
      case "or":
        return `(${condition.parts.map((part) => this.#condition(part, alias)).join(` ${condition.op.toUpperCase()} `)})`;
      case "not":
        return `NOT (${this.#condition(condition.part, alias)})`;
      case "exists":
        return `EXISTS (SELECT 1 ${this.#related(condition.hop, condition.where, alias, this.alias())})`;
      default:
        return comparisonSql(condition, alias, this);
    }
  }
}
