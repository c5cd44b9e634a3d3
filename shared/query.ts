import { z } from "zod";

const isObject = (value: unknown): boolean => typeof value === "object" && value !== null && !Array.isArray(value);

/** Filters and includes nest, so the server checks them level by level, against a resource and a depth limit. */
const nested = z.custom<Readonly<Record<string, unknown>>>(isObject, "expected an object");

const sort = z.array(z.string()).readonly();
const count = z.int().min(1);

export const includeOptions = z.strictObject({
  sort: sort.optional(),
  limit: count.optional(),
  include: nested.optional(),
});

export const query = z.strictObject({
  resource: z.string(),
  where: nested.optional(),
  search: z.string().optional(),
  sort: sort.optional(),
  page: count.optional(),
  per_page: count.optional(),
  limit: count.optional(),
  after: z.string().optional(),
  include: nested.optional(),
});

export type WireQuery = z.infer<typeof query>;
