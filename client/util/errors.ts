import { ReplenishError } from "../../shared/errors.ts";
import type { Failure } from "../../shared/protocol.ts";

/** The error for a refusal that the server sent. */
export function errorOf({ reason, message, errors }: Failure): ReplenishError {
  return new ReplenishError(reason, message, errors);
}

export const closedError = (): ReplenishError => new ReplenishError("unavailable", "the store is closed");

export const userChangedError = (): ReplenishError => new ReplenishError("unauthorized", "the user changed");
