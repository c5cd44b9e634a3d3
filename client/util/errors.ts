import { ReplenishError } from "../../shared/errors.ts";
import type { Failure } from "../../shared/protocol.ts";

/** The error for a refusal that the server sent. */
export function errorOf({ reason, message, errors }: Failure): ReplenishError {
  return new ReplenishError(reason, message, errors);
}

export const closedError = (): ReplenishError => new ReplenishError("unavailable", "the store is closed");

/** `what` is something outside the client, such as "the storage". */
export function timeoutError(what: string, ms: number): Error {
  return new Error(`${what} gave no answer in ${ms} ms (socket.timeout)`);
}

export const userChangedError = (): ReplenishError => new ReplenishError("unauthorized", "the user changed");
