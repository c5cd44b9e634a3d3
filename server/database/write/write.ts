// One piece of work for the writer, and what it can come to.
import { ReplenishError } from "../../../shared/errors.ts";
import type { Dialect } from "../dialect.ts";
import type { SqlConnection } from "../sql-connection.ts";
import type { Receipt, ReceiptKey } from "./receipts.ts";
import type { TransactionContext } from "./transaction.ts";

export interface Write<T = unknown> {
  /** `connection` is for Replenish's own statements, in the same transaction. */
  run(context: TransactionContext, connection: SqlConnection, dialect: Dialect): T | Promise<T>;
  /** Makes it apply once. `run` must then give JSON text. */
  receipt?: ReceiptKey;
  /** One sender's writes apply in order. It is a client's connection, or for the app's own code a viewer's key. */
  sender?: object | string;
  /** The mutation's name. When writes of one name keep conflicting, fewer of them run at a time. */
  name?: string;
  /** It changes Replenish's own objects, and has no time limit. */
  schema?: boolean;
  /** It carries the statements of a TypeORM hook that runs after a transaction, and so cannot be run twice. */
  hook?: boolean;
  /** Called before each commit that may include it. */
  committing?(): void;
}

export type WriteOutcome = { value: unknown; afterCommit: (() => unknown)[] } | { error: unknown };

/** These refusals are stored. Otherwise a retry could succeed after the same client's later writes. */
const FINAL = new Set(["invalid", "forbidden", "not_found"]);

/** What to store of an outcome, if anything. */
export function receiptOf(outcome: WriteOutcome): Receipt | undefined {
  if ("value" in outcome) return { result: outcome.value as string };
  if (!(outcome.error instanceof ReplenishError) || !FINAL.has(outcome.error.reason)) return undefined;
  const { reason, message, errors } = outcome.error;
  return { refusal: { reason, message, errors } };
}

export function outcomeOf(receipt: Receipt): WriteOutcome {
  if ("result" in receipt) return { value: receipt.result, afterCommit: [] };
  const { reason, message, errors } = receipt.refusal;
  return { error: new ReplenishError(reason, message, errors) };
}

/** Whether a client sends the write again by itself. */
export function isTransient(outcome: WriteOutcome): boolean {
  return "error" in outcome && outcome.error instanceof ReplenishError && outcome.error.reason === "unavailable";
}
