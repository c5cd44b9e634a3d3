import { pino } from "pino";

/** A logger for `serve` that keeps its warnings and errors. */
export function recordedLog() {
  const lines: string[] = [];
  return {
    log: pino({ level: "warn" }, { write: (line) => void lines.push(line) }),
    matching: (pattern: RegExp) => lines.filter((line) => pattern.test(line)),
  };
}
