// The functions that our triggers call. They run in other programs' transactions, so they must never fail, and they
// send no NOTIFY, open no subtransaction and read no table of ours.
import { quote } from "../dialect.ts";
import { constant } from "./capture-objects.ts";
import { OUTPUT_SETTINGS } from "./output-settings.ts";

/** A statement that changes more rows than this is logged as a change to the whole table. */
const MOST_ROWS = 10_000;

/** Types whose text is the same in every session. */
const PLAIN_TYPES = new Set("int2 int4 int8 numeric text varchar bpchar citext uuid bool".split(" "));
/** The text of other types depends on these, which the writer may have set otherwise. */
const TEXT_SETTINGS = `${OUTPUT_SETTINGS.join(" ")} SET lc_monetary FROM CURRENT`;
const FIRST_USER_OID = 16_384;

export interface LoggedColumn {
  name: string;
  /** As in `pg_type`, where an array's begins with an underscore. */
  type: string;
}

export interface CaptureFunction {
  /** Its name, ready for SQL. */
  name: string;
  /** The log's name, ready for SQL. */
  log: string;
  tableId: string;
  nameInLog: string;
  columns: readonly LoggedColumn[];
}

function textOf({ name, type }: LoggedColumn): string {
  const column = quote(name);
  // A cast, and to_json() of a type that is not built in, could run a function of the type's owner as our role.
  const asJson = `WHEN pg_typeof(${column})::oid < ${FIRST_USER_OID} THEN to_json(${column})::text`;
  return `CASE WHEN num_nulls(${column}) = 1 THEN NULL ${type.startsWith("_") ? asJson : ""} ELSE format('%s', ${column}) END`;
}

/**
 * A migration may rename or drop a logged column, and the table's writes must go on. So the columns are named without
 * their table, inside a query that has a stand-in for each, which PostgreSQL falls back on. A stand-in is told by its
 * type, and is logged with no name. The server takes such an entry for a change to the whole table.
 */
function imageSql(columns: readonly LoggedColumn[]) {
  const pairs = columns.map(
    (column) =>
      `CASE WHEN pg_typeof(${quote(column.name)}) <> 'cid'::regtype THEN ${constant(column.name)} END, ${textOf(column)}`,
  );
  return {
    image: `array_to_json(ARRAY[${pairs.join(", ")}]::text[])::text`,
    standIns: `(SELECT ${columns.map(({ name }) => `NULL::cid AS ${quote(name)}`).join(", ")}) stand_ins`,
  };
}

/** It runs as its definer, so that roles with no rights on the log can still write to the table. */
function define({ name, log, columns }: CaptureFunction, statements: string): string {
  const body = `#variable_conflict use_column
    BEGIN
      IF to_regclass(${constant(log)}) IS NULL THEN RETURN NULL; END IF;
      ${statements}
      RETURN NULL;
    END`;
  const settings = columns.every(({ type }) => PLAIN_TYPES.has(type)) ? "" : TEXT_SETTINGS;
  return `CREATE OR REPLACE FUNCTION ${name}() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER
          SET search_path = pg_catalog, pg_temp ${settings} AS ${constant(body)}`;
}

/** For triggers that fire once for a statement, and get its rows as the tables `old_rows` and `new_rows`. */
export function statementFunction(given: CaptureFunction): string {
  const { image, standIns } = imageSql(given.columns);
  const name = constant(given.nameInLog);
  const insert = `INSERT INTO ${given.log} (tbl, old, new) SELECT ${name}`;
  const logAll = `${insert}, NULL, NULL;`;
  const unlessHuge = (rows: string, statement: string) =>
    `IF EXISTS (SELECT FROM ${rows} OFFSET ${MOST_ROWS}) THEN ${logAll} ELSE ${statement}; END IF;`;
  const each = (rows: string) => `FROM ${standIns}, LATERAL (SELECT ${image} FROM ${rows}) changed(image)`;
  // An update's two tables have its rows in the same order. A join would be planned once, for the first statement's size.
  const pairs = `FROM ${standIns}, unnest(ARRAY(SELECT ${image} FROM old_rows), ARRAY(SELECT ${image} FROM new_rows)) changed(before, after)`;
  return define(
    given,
    `IF TG_OP = 'INSERT' THEN ${unlessHuge("new_rows", `${insert}, NULL, changed.image ${each("new_rows")}`)}
     ELSIF TG_OP = 'UPDATE' THEN ${unlessHuge("new_rows", `${insert}, changed.before, changed.after ${pairs}`)}
     ELSIF TG_OP = 'DELETE' THEN ${unlessHuge("old_rows", `${insert}, changed.image, NULL ${each("old_rows")}`)}
     ELSE ${logAll}
     END IF;`,
  );
}

/** For a trigger that fires for each row, and one for TRUNCATE. */
export function rowFunction(given: CaptureFunction): string {
  const { image, standIns } = imageSql(given.columns);
  const insert = `INSERT INTO ${given.log} (tbl, old, new) SELECT ${constant(given.nameInLog)}`;
  const imageOf = (row: string) => `(SELECT ${image} FROM (SELECT ${row}.*) changed)`;
  // Naming the table's oid makes PostgreSQL plan the statement again after the table is altered.
  const from = `FROM ${standIns} WHERE '${given.tableId}'::regclass IS NOT NULL`;
  return define(
    given,
    `IF TG_OP = 'INSERT' THEN ${insert}, NULL, ${imageOf("NEW")} ${from};
     ELSIF TG_OP = 'UPDATE' THEN ${insert}, ${imageOf("OLD")}, ${imageOf("NEW")} ${from};
     ELSIF TG_OP = 'DELETE' THEN ${insert}, ${imageOf("OLD")}, NULL ${from};
     ELSE ${insert}, NULL, NULL;
     END IF;`,
  );
}
