import type { StandardSchemaV1 } from "@standard-schema/spec";
import type { TransactionContext } from "../database/write/transaction.ts";
import type { Viewer } from "./viewer.ts";

export interface MutationContext<Input, V> extends TransactionContext {
  viewer: V;
  input: Input;
}

interface MutationOptions {
  /** Let signed-out viewers call it. */
  anonymous?: boolean;
  description?: string;
  /** Why it should no longer be used. */
  deprecated?: string;
}

export interface Mutation<Input = unknown, Output = unknown> extends MutationOptions {
  readonly schema: StandardSchemaV1<Input, unknown>;
  readonly run: (context: MutationContext<never, never>) => Output | Promise<Output>;
}

/** Declares a write. `run` may be run again after a conflict, so it should leave outside effects to `afterCommit`. */
export function mutation<Input, Parsed, Output, const Options extends MutationOptions = { anonymous: false }>(
  schema: StandardSchemaV1<Input, Parsed>,
  run: (
    context: MutationContext<Parsed, Options extends { anonymous: true } ? Viewer | undefined : Viewer>,
  ) => Output | Promise<Output>,
  options?: Options,
): Mutation<Input, Output> {
  return { ...options, schema, run };
}
