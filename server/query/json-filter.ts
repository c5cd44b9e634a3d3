// The operators that look inside an array or a JSON value: `has` and `path`.
import { ReplenishError } from "../../shared/errors.ts";
import type { Scalar } from "../../shared/keys.ts";
import type { PathComparison } from "../database/read/condition.ts";
import { isStorableText } from "../database/schema/values.ts";
import { mistake } from "./mistakes.ts";

const MAX_STEPS = 16;
const MAX_KEY = 200;

/** A path's keys and array positions. */
export function parsePath(given: unknown, at: string): PathComparison["path"] {
  if (!Array.isArray(given)) throw mistake(at, 'expected a list of keys and positions, such as ["tags", 0]');
  if (given.length > MAX_STEPS) throw new ReplenishError("too_large", `${at}: at most ${MAX_STEPS} steps`);
  return Array.from(given, (step: unknown, i) => {
    if (typeof step === "number" && Number.isInteger(step) && step >= 0 && step < 2 ** 31) return step;
    if (typeof step !== "string" || !isStorableText(step))
      throw mistake(`${at}[${i}]`, "expected a key, or a position from 0");
    if (step.length > MAX_KEY) throw new ReplenishError("too_large", `${at}[${i}]: at most ${MAX_KEY} characters`);
    return step;
  });
}

/** A value that JSON can hold and that can be compared, or undefined. A rule's Date is spelt as JSON spells it. */
export function jsonScalar(given: unknown): Scalar | undefined {
  if (given instanceof Date) return jsonScalar(given.toJSON());
  if (typeof given === "string") return isStorableText(given) ? given : undefined;
  return typeof given === "boolean" || Number.isFinite(given) ? (given as Scalar) : undefined;
}
