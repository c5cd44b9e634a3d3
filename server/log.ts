import { pino, type Logger } from "pino";
import { cause } from "./database/sql-connection.ts";
import type { ServeOptions } from "./options.ts";

/** Database errors carry the statement's values, in fields of their own and sometimes in their message. */
function describe(error: unknown, depth = 0): object {
  if (!(error instanceof Error)) return { type: typeof error };
  const { code, severity } = cause(error);
  const quotesValues =
    (severity !== undefined && /^(22|P0)/.test(String(code))) ||
    error.name === "EntityNotFoundError" ||
    error.constructor.name === "EntityNotFoundError";
  return {
    type: error.name,
    code,
    message: quotesValues ? error.message.replace(/["{].*["}]/s, "…") : error.message,
    stack: error.stack
      ?.split("\n")
      .filter((line) => /^\s+at /.test(line))
      .join("\n"),
    ...(error.cause !== undefined && depth < 3 && { cause: describe(error.cause, depth + 1) }),
  };
}

export function createLog(given: ServeOptions["log"] = "warn"): Logger {
  const parent = typeof given === "string" ? pino({ level: given }, process.stderr) : given;
  return parent.child({ name: "replenish" }, { serializers: { err: (error: unknown) => describe(error) } });
}
