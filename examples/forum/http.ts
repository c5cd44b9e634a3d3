// How the forum's routes read a request, and refuse one.
import type { Context, ErrorHandler } from "hono";
import { HTTPException } from "hono/http-exception";
import { ReplenishError } from "replenish/server";
import type { z } from "zod";

const STATUS = {
  bad_request: 400,
  unauthorized: 401,
  not_joined: 400,
  forbidden: 403,
  not_found: 404,
  too_large: 413,
  invalid: 422,
  rate_limited: 429,
  internal: 500,
  unavailable: 503,
} as const;

export const onError: ErrorHandler = (error, c) => {
  if (error instanceof HTTPException) return error.getResponse();
  if (error instanceof ReplenishError)
    return c.json({ reason: error.reason, message: error.message, errors: error.errors }, STATUS[error.reason]);
  console.error(error.stack);
  return c.json({ reason: "internal", message: "the server failed" }, 500);
};

export async function readBody<T>(c: Context, schema: z.ZodType<T>) {
  const body: unknown = await c.req.json().catch(() => {
    throw new ReplenishError("bad_request", "the body is not JSON");
  });
  const result = schema.safeParse(body);
  if (result.success) return result.data;
  const errors: Record<string, string[]> = {};
  for (const { path, message } of result.error.issues) (errors[path.join(".") || "base"] ??= []).push(message);
  throw new ReplenishError("invalid", `not valid: ${Object.keys(errors).join(", ")}`, errors);
}
