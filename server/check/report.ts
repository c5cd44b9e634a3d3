import { count } from "../cli/report.ts";
import type { Finding } from "../database/findings.ts";

const LEVELS = ["error", "warning", "note"] as const;

/** What `replenish check` prints, the gravest first. */
export function findingLines(findings: readonly Finding[]): string[] {
  const byLevel = LEVELS.map((level) => findings.filter((finding) => finding.level === level));
  const counts = LEVELS.map((level, i) => count(byLevel[i]!.length, level)).join(", ");
  const verdict = byLevel[0]!.length > 0 ? "Replenish would not start" : "Replenish can run";
  return [
    ...byLevel
      .flat()
      .flatMap(({ level, subject, problem, remedy }) => [`${level}: ${subject}: ${problem}.`, `  ${remedy}`, ""]),
    `${verdict}: ${counts}. Nothing was changed.`,
  ];
}
