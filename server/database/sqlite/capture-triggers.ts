// The triggers on a SQLite table. They name as few columns as they can, as SQLite refuses to drop one that a trigger
// names. Their inserts cannot conflict, so the writer's conflict clause, which overrides theirs, makes no difference.
import { literal, quote } from "../dialect.ts";
import {
  isSearchable,
  type Expression,
  type IndexColumn,
  type UniqueIndex,
  type UniqueIndexes,
} from "./capture-indexes.ts";

/** The text of a row's `columns`, as name, value, name, value… */
function imageOf(row: string, columns: readonly IndexColumn[]): string {
  const pairs = columns.map(({ name, affinity }, i) => {
    const value = `${row}.${quote(name)}`;
    const label = (text: string) => literal(`${i ? "," : ""}${literal(text)},`);
    // quote() cuts a text at a NUL. Without its name the value is not used, and the whole table counts as changed.
    const unlessCut = `CASE WHEN typeof(${value}) = 'text' AND instr(${value}, char(0)) THEN ${label("")} ELSE ${label(name)} END`;
    return `${affinity === "numeric" ? label(name) : unlessCut} || quote(${value})`;
  });
  return pairs.join(" || ") || "NULL";
}

function newValue({ name, insteadOfNull }: IndexColumn): string {
  return insteadOfNull === undefined ? `NEW.${quote(name)}` : `ifnull(NEW.${quote(name)}, ${insteadOfNull})`;
}

/** An index's expression, computed for the row that is being written. */
function onNewRow({ sql, columns }: Expression): string {
  if (columns.length === 0) return `(${sql})`;
  return `(SELECT ${sql} FROM (SELECT ${columns.map((column) => `${newValue(column)} AS ${quote(column.name)}`).join(", ")}))`;
}

/** Holds for the row `other` if it has the new row's place in the index. It repeats the index's own text, so that SQLite uses the index. */
function clashes({ terms, condition }: UniqueIndex): string[] {
  const tests = terms.map(({ value, collation }) => {
    const [stored, written] =
      "sql" in value ? [`(${value.sql})`, onNewRow(value)] : [`other.${quote(value.name)}`, newValue(value)];
    return `${stored} = ${written} COLLATE ${quote(collation)}`;
  });
  if (condition) tests.push(`(${condition.sql})`);
  // Without this test a row may be logged that stays, which does no harm.
  if (condition && !condition.converts) tests.push(onNewRow(condition));
  return tests;
}

/** The columns whose change can move a row in the index. */
function columnsOf({ terms, condition }: UniqueIndex): string[] {
  const columns = new Set([
    ...terms.flatMap(({ value }) => ("sql" in value ? value.columns : [value])),
    ...(condition?.columns ?? []),
  ]);
  for (const { sources } of columns) sources.forEach((source) => columns.add(source));
  return [...columns].map(({ name }) => quote(name));
}

/** For each trigger, by a word for its name: when it fires, and its statements. `name` is the table's in the log. */
export function sqliteTriggers(
  table: string,
  name: string,
  logged: readonly string[],
  { columns: all, indexes, identity, rowidNames }: UniqueIndexes,
): Record<string, [when: string, body: string]> {
  const columns = logged.map((each) => ({
    ...all.find((column) => column.name.toLowerCase() === each.toLowerCase())!,
    name: each,
  }));
  const log = (before: string, after: string, rest = "") =>
    `INSERT INTO _replenish_changes (tbl, old, new) SELECT ${literal(name)}, ${before}, ${after}${rest};`;
  const triggers: ReturnType<typeof sqliteTriggers> = {
    insert: ["AFTER INSERT", log("NULL", imageOf("NEW", columns))],
    update: ["AFTER UPDATE", log(imageOf("OLD", columns), imageOf("NEW", columns))],
    delete: ["AFTER DELETE", log(imageOf("OLD", columns), "NULL")],
  };
  if (indexes.length === 0) return triggers;

  // OR REPLACE deletes the rows in its way without firing delete triggers, so those rows are logged beforehand.
  function logClashes(index: UniqueIndex, updating: boolean): string {
    const differs = (names: string[], a: string, b: string) =>
      `(${names.map((column) => `${a}.${column} IS NOT ${b}.${column} COLLATE BINARY`).join(" OR ") || "0"})`;
    const moved = updating ? [differs(columnsOf(index), "OLD", "NEW")] : [];
    if (!isSearchable(index)) return log("NULL", "NULL", moved.map((test) => ` WHERE ${test}`).join(""));
    const isAnother = updating && identity.length > 0 ? [differs(identity, "other", "OLD")] : [];
    const tests = [...moved, ...clashes(index), ...isAnother];
    return log(imageOf("other", columns), "NULL", ` FROM ${quote(table)} other WHERE ${tests.join(" AND ")}`);
  }
  const watched = new Set([...indexes.flatMap(columnsOf), ...rowidNames.map(quote)]);
  triggers.insert_over = ["BEFORE INSERT", indexes.map((index) => logClashes(index, false)).join(" ")];
  triggers.update_over = [
    `BEFORE UPDATE OF ${[...watched].join(", ")}`,
    indexes.map((index) => logClashes(index, true)).join(" "),
  ];
  return triggers;
}
