// What a write's statements may have left on their connection, and how the next write is kept from seeing it.
import { literal } from "../dialect.ts";
import type { SqlStatement } from "../write/receipts.ts";

const ORDINARY_START = /^\s*(?:SELECT|INSERT|UPDATE|DELETE|WITH|SAVEPOINT|RELEASE|ROLLBACK TO)\b/i;
/** Words that stand before a parenthesis in what TypeORM generates. Any other may be a function that does anything. */
const HARMLESS =
  "values|in|and|or|not|where|on|from|join|as|any|exists|conflict|count|sum|avg|min|max|lower|upper|now|coalesce";
const OTHER_CALL = new RegExp(
  String.raw`(?<![\w$])(?!(?:${HARMLESS})\s*\()[a-z_][\w$]*\s*\(|\bTEMP(?:ORARY)?\s|pg_temp|;\s*\S`,
  "i",
);
const LASTING =
  /(?:^|;)\s*(?:SET\s+(?!LOCAL|CONSTRAINTS)|RESET|LISTEN|DECLARE|DO|CALL)\b|set_config\s*\((?![^()]*true\s*\))|advisory_lock|\bTEMP|pg_temp/i;

/** Whether a statement only reads or changes rows, as nearly all that TypeORM generates do. */
export const isOrdinary = (sql: string): boolean => ORDINARY_START.test(sql) && !OTHER_CALL.test(sql);

/** Whether a statement plainly sets something that outlasts its transaction. */
export const isLasting = (sql: string): boolean => LASTING.test(sql);

export const statement = (text: string): SqlStatement => ({ text, values: [] });

export const UNLOCK_ALL = "SELECT pg_catalog.pg_advisory_unlock_all()";

/** How a connection was before its first write. */
export interface Session {
  role: string;
  /** What the pool's `onConnect` and Replenish have set. It is absent if `onConnect` did more than make settings. */
  settings: readonly SqlStatement[] | undefined;
}

/** `setup` is what was run on a new connection. */
export function settingsIn(setup: readonly SqlStatement[]): SqlStatement[] | undefined {
  const settings = setup.flatMap((each) =>
    // Several statements in one text cannot be sent with others. A semicolon inside quotes is rare enough to give up on.
    each.values.length > 0 ? [each] : each.text.split(";").flatMap((text) => (text.trim() ? [statement(text)] : [])),
  );
  const isSetting = ({ text, values }: SqlStatement) =>
    /^\s*(?:SET\s|SELECT\s+(?:pg_catalog\.)?set_config\b)/i.test(text) &&
    text.split("'").length % 2 === 1 &&
    values.every((value) => typeof value === "string");
  return settings.every(isSetting) ? settings : undefined;
}

/** Deferred triggers must fire while the write's own role, settings and temporary tables are still there. */
const FIRE_DEFERRED = statement("SET CONSTRAINTS ALL IMMEDIATE");

/** Lets Replenish store its receipt after a `SET LOCAL ROLE`. */
export function restoreRole({ role }: Session): SqlStatement[] {
  return [FIRE_DEFERRED, statement(`SELECT pg_catalog.set_config('role', ${literal(role)}, true)`)];
}

const RESET = ["CLOSE ALL", "RESET SESSION AUTHORIZATION", "RESET ROLE", "RESET ALL", "DISCARD TEMP", "UNLISTEN *"];

/** Run before COMMIT: a pooler gives the server's connection to somebody else right after it. */
export function resetSession(settings: readonly SqlStatement[]): SqlStatement[] {
  return [FIRE_DEFERRED, ...RESET.map(statement), statement(UNLOCK_ALL), ...settings];
}
