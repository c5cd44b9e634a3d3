// What Replenish has to say about a database and an app. `serve` logs or refuses on these, and `replenish check` prints them.
import type { Logger } from "pino";

export interface Finding {
  /**
   * - `error`: Replenish cannot run. `serve` refuses to start, and `replenish check` fails.
   * - `warning`: it runs, but something is slow, not live, or affects the database's other users.
   * - `note`: nothing is wrong, but the operator may want to know.
   */
  level: "error" | "warning" | "note";
  /** What it is about, by name, such as `table "orders"`. */
  subject: string;
  /** What is the matter, as a clause with no full stop. */
  problem: string;
  /** What to do about it, with the SQL or the option where there is one. */
  remedy: string;
}

export const describeFinding = ({ subject, problem, remedy }: Finding): string => `${subject}: ${problem}. ${remedy}`;

/** Throws one error that lists every finding that keeps Replenish from running. */
export function refuseOnErrors(findings: readonly Finding[]): void {
  const errors = findings.filter(({ level }) => level === "error");
  if (errors.length > 0) throw new Error(errors.map(describeFinding).join("\n"));
}

/** Logs each finding once, however often the database is examined. */
export class FindingLog {
  readonly #log: Logger;
  readonly #logged = new Set<string>();

  constructor(log: Logger) {
    this.#log = log;
  }

  report(findings: readonly Finding[]): void {
    for (const finding of findings) {
      const text = describeFinding(finding);
      if (this.#logged.has(text)) continue;
      this.#logged.add(text);
      const method = ({ error: "error", warning: "warn", note: "info" } as const)[finding.level];
      this.#log[method]({ subject: finding.subject }, text);
    }
  }
}
