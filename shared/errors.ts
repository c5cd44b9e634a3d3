export const REASONS = [
  "unauthorized",
  "forbidden",
  "not_joined",
  "bad_request",
  "invalid",
  "not_found",
  "too_large",
  "rate_limited",
  "unavailable",
  "internal",
] as const;

/** Why a request failed. After `rate_limited` and `unavailable`, the same request may succeed later. */
export type Reason = (typeof REASONS)[number];

/** Messages by input field, fit to show beside that field. Those about no one field are under `base`. */
export type FieldErrors = Record<string, string[]>;

/**
 * A refused request. Throw one in a mutation, and the client's promise rejects with the same reason, message and
 * errors. Any other error is logged, and reaches the client only as `internal`.
 *
 * @example
 * throw new ReplenishError("invalid", "that name is taken", { name: ["is taken"] });
 */
export class ReplenishError extends Error {
  override readonly name = "ReplenishError";
  /** The kind of failure, for code to act on. `message` is for people. */
  readonly reason: Reason;
  /** Messages by input field, if the failure is about some. */
  readonly errors?: FieldErrors;

  constructor(reason: Reason, message: string, errors?: FieldErrors) {
    super(message);
    this.reason = reason;
    if (errors) this.errors = errors;
  }
}
