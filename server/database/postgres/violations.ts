import { cause, type SqlConnection } from "../sql-connection.ts";
import { quote } from "../dialect.ts";
import type { Violation } from "../write/write-driver.ts";

/** Called after the rollback, as a failed transaction answers nothing. */
export async function explainPostgres(error: unknown, connection: SqlConnection): Promise<Violation | undefined> {
  const failure = cause(error);
  const { code = "", schema, table, column, constraint, message = "" } = failure as Record<string, string | undefined>;
  if (!failure.severity) return undefined;
  // A value that is too long, out of range or ill-formed for its column. PostgreSQL does not say which.
  if (["22001", "22003", "22007", "22008", "22021", "22P02", "22P05"].includes(code)) return { kind: "check" };
  if (code === "23502") return { kind: "null", table, columns: quote(column ?? "") };
  if (!["23001", "23503", "23505", "23514", "23P01"].includes(code)) return undefined;
  // A domain's check, or a trigger's RAISE, names no table.
  if (!schema || !table || !constraint) return { kind: code === "23505" ? "unique" : "check" };

  const [found] = (await connection.query(
    `SELECT coalesce(pg_get_constraintdef(k.oid), pg_get_indexdef(to_regclass(format('%I.%I', $1::text, $3::text)))) AS definition,
              (SELECT relname FROM pg_class WHERE oid = k.confrelid) AS parent
       FROM (SELECT) one LEFT JOIN pg_constraint k ON k.conname = $3 AND k.conrelid = to_regclass(format('%I.%I', $1::text, $2::text))`,
    [schema, table, constraint],
  )) as (string | null)[][];
  const definition = found?.[0] ?? "";
  const columns = definition.slice(definition.indexOf("(")).split(/ (?:REFERENCES|WHERE|INCLUDE) /)[0];
  if (code === "23514") return { kind: "check", table, columns };
  if (code === "23505" || code === "23P01") return { kind: "unique", table, columns };
  // The message may be translated, so the statement is asked too.
  const deleting = message.startsWith("update or delete") || /^\s*DELETE/i.test(String(failure.query));
  return deleting || code === "23001"
    ? { kind: "in_use", table: found?.[1] ?? undefined }
    : { kind: "missing", table, columns };
}
