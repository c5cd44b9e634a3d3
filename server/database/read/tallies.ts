// The statements that add rows up: all of them, or only the part that some changed rows make.
import { at, tableName } from "../dialect.ts";
import type { Table } from "../schema/model.ts";
import type { Value } from "../schema/values.ts";
import type { Join, Measure } from "./aggregates.ts";
import { joinSql } from "./comparison.ts";
import type { Condition, Order } from "./condition.ts";
import type { ExactSum } from "./list-dialect.ts";
import { wireValue, type Dialects, type Reader, type Tuple } from "./reader.ts";
import { direction, SortSql } from "./sort.ts";
import { rowByRow, Statement } from "./statement.ts";
import { template, type Template } from "./template.ts";

/**
 * Measures over a chain of joins, by group. The rows of `table` that meet `where` are the chain's level 0, and each
 * join adds a level. The measures are of the last level, and the groups are told by the first.
 */
export interface TallySpec {
  table: Table;
  where: Condition;
  path: readonly Join[];
  groupBy: readonly Order[];
  measures: readonly Measure[];
}

/** A least or greatest value. `key` is its sort key, which is exact only if `exact` says so. */
export interface Extreme {
  value: Value;
  key: number;
  exact: boolean;
}

/** What one measure comes to over some rows. */
export interface Reading {
  /** The rows that have a value. */
  count: number;
  sum?: ExactSum | number;
  extreme?: Extreme;
}

export interface GroupReadings {
  group: Tuple;
  readings: Reading[];
}

export const tableAt = ({ table, path }: TallySpec, level: number): Table => path[level - 1]?.hop.table ?? table;

function measureSql({ dialect, listDialect }: Dialects, { kind, column }: Measure, alias: string): string[] {
  if (kind === "count") return ["count(*)"];
  const reference = at(alias, column);
  if (kind === "sum" || kind === "avg") return [`count(${reference})`, ...listDialect.sum(column, reference)];
  const operand = dialect.operand(column, reference);
  const value = dialect.read(column, listDialect.extreme(kind, column, operand));
  return [`count(${reference})`, value, `${kind}(${listDialect.sortKey(column, operand)})`];
}

export function parseGroup(dialects: Dialects, { groupBy, measures }: TallySpec, row: unknown[]): GroupReadings {
  const { listDialect } = dialects;
  let next = groupBy.length;
  const readings = measures.map((measure): Reading => {
    const [count, ...rest] = row.slice(next, (next += measureSql(dialects, measure, "t").length));
    const { kind, column } = measure;
    if (kind === "sum" || kind === "avg") return { count: Number(count), sum: listDialect.parseSum(column, rest) };
    if (!column || Number(count) === 0) return { count: Number(count) };
    const exact = !Number.isNaN(listDialect.parseSortKey(column, rest[1]));
    const extreme = { value: wireValue(dialects, column, rest[0]), key: Number(rest[1]), exact };
    return { count: Number(count), extreme };
  });
  return { group: groupBy.map(({ column }, i) => wireValue(dialects, column, row[i])), readings };
}

/** The parts of a statement over the whole chain, whose FROM starts at the level `start`. */
function chain(dialects: Dialects, sql: Statement, spec: TallySpec, start: number, whole = false) {
  const { path, groupBy, measures } = spec;
  const aliases = [spec, ...path].map(() => sql.alias());
  if (whole) sql.searched.add(aliases[0]!);
  const joins: string[] = [];
  for (let level = start - 1; level >= 0; level--) {
    const on = joinSql(path[level]!.hop, aliases[level]!, aliases[level + 1]!, sql.dialect);
    joins.push(`${sql.dialect.joinTuples} ${tableName(tableAt(spec, level))} ${aliases[level]} ON ${on}`);
  }
  for (let level = start; level < path.length; level++)
    joins.push(sql.join(path[level]!.hop, aliases[level]!, aliases[level + 1]!));

  const sort = new SortSql(dialects, sql, aliases[0]!);
  const list = [
    ...groupBy.map((field) => dialects.listDialect.spelling(field.column, sort.value(field))),
    ...measures.flatMap((measure) => measureSql(dialects, measure, aliases.at(-1)!)),
  ];
  return {
    aliases,
    joins: joins.join(" "),
    conditions: [spec, ...path].map(({ where }, level) => {
      const table = tableAt(spec, level);
      return `${sql.scan(table, aliases[level]!, where)} AND ${sql.keyed(table, aliases[level]!)}`;
    }),
    list: list.map((expression, i) => `${expression} AS c${i}`),
    // By number, as the fields' expressions may have parameters, which PostgreSQL would not see to be the same.
    groups: groupBy.map((_, i) => String(i + 1)),
  };
}

/** Every group, in no order. It gives undefined if there are over `most`. */
export async function readGroups(reader: Reader, spec: TallySpec, most: number): Promise<GroupReadings[] | undefined> {
  if (spec.where === false) return [];
  const sql = new Statement(reader.dialect);
  const { aliases, joins, conditions, list, groups } = chain(reader, sql, spec, 0, true);
  const groupBy = groups.length > 0 ? ` GROUP BY ${groups.join(", ")}` : "";
  const text = `SELECT ${list.join(", ")} FROM ${tableName(spec.table)} ${aliases[0]} ${joins} WHERE ${conditions.join(" AND ")}${groupBy} LIMIT ${most + 1}`;
  const rows = await reader.run(text, sql.parameters);
  return rows.length > most ? undefined : rows.map((row) => parseGroup(reader, spec, row));
}

/**
 * Asked with the key of a row at `level`, it gives the groups' readings over the chains that pass through that row.
 * `counted` has, for each earlier level, the keys whose chains are left out because they are asked about too.
 */
export function partTemplate(
  dialects: Dialects,
  spec: TallySpec,
  level: number,
  counted: readonly (readonly Tuple[])[] = [],
): Template {
  const table = tableAt(spec, level);
  return template(dialects.dialect, table.key, (sql, given) => {
    const { aliases, joins, conditions, list, groups } = chain(dialects, sql, spec, level);
    for (let i = 0; i <= level; i++) conditions[i] = rowByRow(conditions[i]!);
    counted.forEach((keys, earlier) => {
      if (keys.length === 0) return;
      const { key } = tableAt(spec, earlier);
      const { from, values } = sql.tuples(key, keys);
      conditions.push(`NOT EXISTS (SELECT 1 FROM ${from} WHERE ${sql.equals(aliases[earlier]!, key, values)})`);
    });
    const from = sql.matching(table, aliases[level]!, table.key, given);
    return `SELECT ${list.join(", ")}, ${given.position} FROM ${from} ${joins} WHERE ${conditions.join(" AND ")} GROUP BY ${[...groups, list.length + 1].join(", ")}`;
  });
}

/** The places of `groups` in sorted order. The first SELECT finds no row: it lends each field its column's collation. */
export async function sortGroups(reader: Reader, { table, groupBy }: TallySpec, groups: readonly Tuple[]) {
  const sql = new Statement(reader.dialect);
  const aliases = groupBy.map(() => sql.alias());
  const columns = groupBy.map(({ column }) => column);
  const given = sql.tuples(columns, groups);
  const values = columns.map((column, i) => reader.listDialect.asStored(column, given.values[i]!));
  const operands = (references: readonly string[]) =>
    columns.map((column, i) => `${reader.dialect.operand(column, references[i]!)} AS c${i}`).join(", ");
  const tables = groupBy.map(({ path }, i) => `${tableName(path.at(-1)?.hop.table ?? table)} ${aliases[i]}`);
  const orderBy = groupBy.map((field, i) => `${i + 1}${direction(field)}`);
  const text = `SELECT ${operands(columns.map((column, i) => at(aliases[i]!, column)))}, 0 AS place FROM ${tables.join(", ")} WHERE 1=0 UNION ALL SELECT ${operands(values)}, ${given.position} FROM ${given.from} ORDER BY ${orderBy.join(", ")}, ${groupBy.length + 1}`;
  return (await reader.run(text, sql.parameters)).map((row) => Number(row.at(-1)));
}
