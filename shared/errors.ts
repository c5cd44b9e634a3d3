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

export type Reason = (typeof REASONS)[number];

/** Messages by input field, fit to show beside that field. Those about no one field are under `base`. */
export type FieldErrors = Record<string, string[]>;

/** A refusal. The server sends the reason, message and errors of one that the app throws; the client throws it again. */
export class ReplenishError extends Error {
  override readonly name = "ReplenishError";
  readonly reason: Reason;
  readonly errors?: FieldErrors;

  constructor(reason: Reason, message: string, errors?: FieldErrors) {
    super(message);
    this.reason = reason;
    if (errors) this.errors = errors;
  }
}
