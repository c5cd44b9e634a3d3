import { cause, type SqlConnection } from "../sql-connection.ts";
import { quote } from "../dialect.ts";
import type { Violation } from "../write/write-driver.ts";

const NAME = String.raw`(?:"((?:[^"]|"")+)"|[\[\`]([^\]\`]+)[\]\`]|(\w+))`;
const TARGET = new RegExp(
  String.raw`\b(?:(DELETE)\s+FROM|(?:INSERT|REPLACE)(?:\s+OR\s+\w+)?\s+INTO|UPDATE(?:\s+OR\s+\w+)?)\s+${NAME}`,
  "i",
);

function target(sql: string): { table: string; deletes: boolean } | undefined {
  const [match, deletes, quoted, bracketed, bare] = TARGET.exec(sql) ?? [];
  return match
    ? { table: quoted?.replaceAll('""', '"') ?? bracketed ?? bare!, deletes: deletes !== undefined }
    : undefined;
}

/** The text inside the first parentheses. */
function enclosed(sql: string): string {
  const start = sql.indexOf("(");
  for (let i = start, depth = 0; start >= 0 && i < sql.length; i++) {
    if (sql[i] === "(") depth++;
    if (sql[i] === ")" && --depth === 0) return sql.slice(start + 1, i);
  }
  return "";
}

/**
 * SQLite does not say which foreign key failed. So run the statement again with the check put off, and look for
 * the parents of the rows that it wrote.
 */
async function missingParent(connection: SqlConnection, table: string, sql: string, parameters: unknown[]) {
  const keys = (await connection.query(
    `SELECT f.id, f."table", f."from", ifnull(f."to", (SELECT name FROM pragma_table_info(f."table") WHERE pk = f.seq + 1))
     FROM pragma_foreign_key_list(?1) f`,
    [table],
  )) as [number, string, string, string][];
  if (keys.length === 0) return undefined;
  const returning = keys.map(([, , from], i) => `${quote(from)} AS c${i}`).join(", ");
  const bound = parameters.map((value) => (typeof value === "boolean" ? Number(value) : value));
  await connection.query("SAVEPOINT explaining");
  await connection.query("PRAGMA defer_foreign_keys = ON");
  try {
    const written = await connection.query(
      `${sql.replace(/\s+RETURNING\s[^']*$|;\s*$/i, "")} RETURNING ${returning}`,
      bound,
    );
    for (const id of new Set(keys.map(([each]) => each))) {
      const parts = keys.flatMap(([each, parent, from, to], i) => (each === id ? [{ parent, from, to, i }] : []));
      const find = `SELECT 1 FROM ${quote(parts[0]!.parent)} WHERE ${parts.map(({ to }) => `${quote(to)} = ?`).join(" AND ")}`;
      for (const row of written) {
        const values = parts.map(({ i }) => row[i]);
        if (!values.includes(null) && (await connection.query(find, values)).length === 0)
          return parts.map(({ from }) => quote(from)).join();
      }
    }
    return undefined;
  } finally {
    for (const step of ["PRAGMA defer_foreign_keys = OFF", "ROLLBACK TO explaining", "RELEASE explaining"])
      await connection.query(step);
  }
}

export async function explainSqlite(error: unknown, connection: SqlConnection): Promise<Violation | undefined> {
  const { code, message = "" } = cause(error);
  if (!String(code).startsWith("SQLITE_CONSTRAINT")) return undefined;
  const [, kind, detail = ""] = /(UNIQUE|NOT NULL|CHECK|FOREIGN KEY) constraint failed(?:: (.*))?/s.exec(message) ?? [];
  const { query = "", parameters = [] } = error as { query?: string; parameters?: unknown[] };
  const written = target(query);
  const definition = async (name: string) =>
    (await connection.query("SELECT tbl_name, sql FROM sqlite_master WHERE name = ?1 COLLATE NOCASE", [name]))[0] as
      | string[]
      | undefined;

  if (kind === "UNIQUE" || kind === "NOT NULL") {
    const index = /^index '(.*)'$/.exec(detail)?.[1];
    const [indexed, sql = ""] = (index && (await definition(index))) || [];
    const table = indexed ?? detail.slice(0, detail.indexOf("."));
    const columns = index
      ? enclosed(sql)
      : detail
          .split(", ")
          .map((name) => quote(name.slice(table.length + 1)))
          .join();
    return { kind: kind === "UNIQUE" ? "unique" : "null", table, columns };
  }
  if (kind === "CHECK") {
    // `detail` is the constraint's name, or its expression if it has none.
    const [, sql = ""] = (written && (await definition(written.table))) || [];
    const named = [...sql.matchAll(new RegExp(String.raw`CONSTRAINT\s+${NAME}\s+CHECK`, "gi"))].find((match) =>
      match.includes(detail),
    );
    return { kind: "check", table: written?.table, columns: named ? enclosed(sql.slice(named.index)) : detail };
  }
  if (kind !== "FOREIGN KEY") return undefined;
  if (!written) return { kind: "missing" };
  const { table, deletes } = written;
  if (deletes) return { kind: "in_use", table };
  return missingParent(connection, table, query, parameters).then(
    (columns) => ({ kind: columns ? "missing" : "in_use", table, columns }),
    () => ({ kind: "missing" }),
  );
}
