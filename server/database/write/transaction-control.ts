// A write and its receipt must commit together, so the app's own BEGIN, COMMIT and ROLLBACK cannot be passed on.

/** A quick first test, which nearly all statements fail. */
const MAY_CONTROL = /(?:^|;|\*\/|--.*\n)\s*(?:BEGIN|START|COMMIT|END|ROLLBACK|ABORT|SET\s+TRANS|PREPARE\s+TRANS)/i;

const COMMENT = String.raw`--[^\n]*|/\*[^]*?\*/`;
const QUOTED = String.raw`\bE'(?:[^'\\]|\\[^]|'')*'|'[^']*'|"[^"]*"|\x60[^\x60]*\x60|(?<![\w$])(\$(?:[a-z_]\w*)?\$)[^]*?\1`;
const COMMENTS = new RegExp(COMMENT, "g");
const SEPARATORS = new RegExp(`${COMMENT}|${QUOTED}|;`, "gi");

/** These have a body of statements, which ends with an END that commits nothing. */
const OPENS_BODY = /^CREATE\b[^]*\b(?:TRIGGER\b[^]*\bBEGIN|BEGIN\s+ATOMIC)\b/i;

function statementsOf(sql: string): string[] {
  const statements: string[] = [];
  let start = 0;
  for (const { 0: token, index } of sql.matchAll(SEPARATORS)) {
    if (token !== ";") continue;
    statements.push(sql.slice(start, index));
    start = index + 1;
  }
  return [...statements, sql.slice(start)];
}

/**
 * Rewrites one write's transaction statements as savepoints:
 *
 *     BEGIN … COMMIT or ROLLBACK    a nested transaction, as Drizzle and Kysely make them
 *     COMMIT with no BEGIN          a later ROLLBACK undoes only what follows; it is stored when the write commits
 *     ROLLBACK with no BEGIN        undoes the write so far, and the write goes on
 *     SET TRANSACTION               does nothing, as the transaction is already serializable
 */
export class TransactionControl {
  readonly #open: string[] = [];
  #rollback: string;
  #count = 0;

  /** `rollback` is the SQL that undoes all that the write has done, and leaves a transaction open. */
  constructor(rollback: string) {
    this.#rollback = rollback;
  }

  /** Whether `rewrite` may change this SQL. */
  static concerns(sql: string): boolean {
    return MAY_CONTROL.test(sql);
  }

  /** Call it once each time that `sql` is run. */
  rewrite(sql: string): string {
    if (!TransactionControl.concerns(sql)) return sql;
    let inBody = false;
    const rewritten = statementsOf(sql).map((statement) => {
      const words = statement.replace(COMMENTS, " ").trim();
      const wasInBody = inBody;
      inBody = inBody ? !/^END$/i.test(words) : OPENS_BODY.test(words) && !/\bATOMIC\s+END$/i.test(words);
      return wasInBody ? statement : (this.#replacement(words) ?? statement);
    });
    return rewritten.join(";");
  }

  #replacement(words: string): string | undefined {
    if (/^(?:BEGIN|START\s+TRANSACTION)\b/i.test(words)) {
      this.#open.push(this.#newName());
      return `SAVEPOINT ${this.#open.at(-1)}`;
    }
    if (/^(?:COMMIT|END)\b(?!\s+PREPARED)/i.test(words)) {
      if (this.#open.length > 0) return `RELEASE ${this.#open.pop()}`;
      const name = this.#newName();
      this.#rollback = `ROLLBACK TO ${name}`;
      return `SAVEPOINT ${name}`;
    }
    if (/^(?:ROLLBACK|ABORT)\b(?!\s+PREPARED|(?:\s+\w+)?\s+TO\b)/i.test(words))
      return this.#open.length > 0 ? `ROLLBACK TO ${this.#open.pop()}` : this.#rollback;
    if (/^SET\s+TRANSACTION\b(?!\s+SNAPSHOT)/i.test(words)) return "SELECT WHERE false";
    if (/^PREPARE\s+TRANSACTION\b/i.test(words))
      throw new Error("PREPARE TRANSACTION cannot be used in a mutation, which Replenish commits");
    return undefined;
  }

  #newName(): string {
    return `replenish_${++this.#count}`;
  }
}
