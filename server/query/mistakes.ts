import type { z } from "zod";
import { ReplenishError } from "../../shared/errors.ts";

/** A client's name for something, short enough to repeat in a message. */
export const clip = (name: string): string => (name.length > 80 ? `${name.slice(0, 80)}…` : name);

export function mistake(path: string, problem: string): ReplenishError {
  return new ReplenishError("bad_request", path === "" ? problem : `${path}: ${problem}`);
}

/** The value as `validator` reads it, or a `bad_request` with the path to the first mistake. */
export function parse<T>(validator: z.ZodType<T>, value: unknown, path = ""): T {
  const parsed = validator.safeParse(value);
  if (parsed.success) return parsed.data;
  const issue = parsed.error.issues[0]!;
  const steps = issue.path.map((step) => (typeof step === "number" ? `[${step}]` : `.${clip(String(step))}`));
  throw mistake(`${path}${steps.join("")}`.replace(/^\./, ""), issue.message.slice(0, 200));
}
