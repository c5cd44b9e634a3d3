import { z } from "zod";

const isObject = (value: unknown): boolean => typeof value === "object" && value !== null && !Array.isArray(value);

/** Filters and includes nest, so the server checks them level by level, against a resource and a depth limit. */
const nested = z.custom<Readonly<Record<string, unknown>>>(isObject, "expected an object");

const sort = z.array(z.string()).readonly();
const count = z.int().min(1);

/** Exactly one of the five. Each is a dotted path, and `count: true` counts a `totals` query's own rows. */
export const aggregateOptions = z.strictObject({
  count: z.union([z.literal(true), z.string()], "expected true, or a relation's name").optional(),
  sum: z.string().optional(),
  avg: z.string().optional(),
  min: z.string().optional(),
  max: z.string().optional(),
  where: nested.optional(),
});

export const includeOptions = z.strictObject({
  where: nested.optional(),
  aggregate: nested.optional(),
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
  until: z.string().optional(),
  include: nested.optional(),
  aggregate: nested.optional(),
  /** Asks for aggregates of all matching rows, in place of the rows. */
  totals: z.strictObject({ group_by: sort.optional(), aggregate: nested.optional() }).optional(),
});

export type WireQuery = z.infer<typeof query>;
export type AggregateOptions = z.infer<typeof aggregateOptions>;
