import type { StandardSchemaV1 } from "@standard-schema/spec";
import type { TransactionContext } from "../database/write/transaction.ts";
import type { Viewer } from "./viewer.ts";

/** What a mutation's function is given. */
export interface MutationContext<Input, V> extends TransactionContext {
  /** Who is calling. It can be undefined only in an `anonymous` mutation. */
  viewer: V;
  /** The client's input, as the mutation's schema has parsed it. */
  input: Input;
}

interface MutationOptions {
  /** Let signed-out viewers call it. Default false. */
  anonymous?: boolean;
  /** What it does, for the GraphQL schema. Default: none. */
  description?: string;
  /** Why it should no longer be used, for the GraphQL schema. It still works. Default: none. */
  deprecated?: string;
}

/** What `mutation` gives. List it in `defineApp`'s `mutations`. */
export interface Mutation<Input = unknown, Output = unknown> extends MutationOptions {
  /** Checks the input. */
  readonly schema: StandardSchemaV1<Input, unknown>;
  /** Makes the write. */
  readonly run: (context: MutationContext<never, never>) => Output | Promise<Output>;
}

/**
 * Declares a write. `schema` checks the input: use zod, or any other Standard Schema. `run` runs in a transaction, and
 * what it returns goes to the client. It may be run again after a conflict, so it should leave outside effects to
 * `afterCommit`. To refuse, throw a `ReplenishError`.
 *
 * @example
 * const create_post = mutation(z.object({ body: z.string().min(1) }), async ({ db, viewer, input }) => {
 *   await db.insert(Posts, { body: input.body, user_id: Number(viewer.id) });
 * });
 */
export function mutation<Input, Parsed, Output, const Options extends MutationOptions = { anonymous: false }>(
  schema: StandardSchemaV1<Input, Parsed>,
  run: (
    context: MutationContext<Parsed, Options extends { anonymous: true } ? Viewer | undefined : Viewer>,
  ) => Output | Promise<Output>,
  options?: Options,
): Mutation<Input, Output> {
  return { ...options, schema, run };
}
