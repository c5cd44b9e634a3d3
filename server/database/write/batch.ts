// One transaction for several writes, each in its own savepoint.
import type { DataSource } from "typeorm";
import { ReplenishError } from "../../../shared/errors.ts";
import type { TransactionContext } from "./transaction.ts";
import { withDeadline } from "../../../shared/deadline.ts";
import type { SqlConnection } from "../sql-connection.ts";
import type { Driver } from "../driver.ts";
import type { WriteTransaction } from "./write-driver.ts";
import { Lease } from "./lease.ts";
import type { Table } from "../schema/model.ts";
import type { Receipt, ReceiptKey, Receipts } from "./receipts.ts";
import { violationError } from "./violations.ts";

/** After this long a batch takes no further write, so that those in it get their answer. */
const BATCH_MS = 50;
/** A retry of these must not be applied after the same client's later writes, so they are remembered. */
const FINAL = new Set(["invalid", "forbidden", "not_found"]);

export interface Write<T = unknown> {
  run(context: TransactionContext, connection: SqlConnection): T | Promise<T>;
  /** Makes it apply once. `run` must then give JSON text. */
  receipt?: ReceiptKey;
  /** It changes Replenish's own objects, and has a transaction to itself. */
  schema?: boolean;
  /** Called each time before it may be applied. */
  starting?(): void;
}

export type WriteOutcome = { value: unknown; afterCommit: (() => unknown)[] } | { error: unknown };

/** A write's failure has ended the transaction that it shared. */
export class Aborted extends Error {}

export interface BatchOptions {
  source: DataSource;
  driver: Driver;
  receipts: Receipts;
  tables: readonly Table[];
  timeoutMs: number;
}

function receiptOf(outcome: WriteOutcome | undefined): Receipt | undefined {
  if (!outcome || "value" in outcome) return outcome && { result: outcome.value as string };
  if (!(outcome.error instanceof ReplenishError) || !FINAL.has(outcome.error.reason)) return undefined;
  const { reason, message, errors } = outcome.error;
  return { refusal: { reason, message, errors } };
}

function outcomeOf(receipt: Receipt): WriteOutcome {
  if ("result" in receipt) return { value: receipt.result, afterCommit: [] };
  const { reason, message, errors } = receipt.refusal;
  return { error: new ReplenishError(reason, message, errors) };
}

/**
 * Claims the ids of the first few writes, or all. Gives for each of those what an earlier try came to, if there was one.
 * A write whose id is already in this batch waits for the next.
 */
async function claim(writes: readonly Write[], writing: WriteTransaction, { receipts }: BatchOptions) {
  const keys = writes.flatMap(({ receipt }) => (receipt ? [receipt] : []));
  let earlier: (Receipt | undefined)[] = writes.map(() => undefined);
  if (keys.length === 0) return earlier;
  if (!(await receipts.claim(writing, keys))) {
    await writing.query("ROLLBACK TO replenish");
    const seen = new Set<string>();
    earlier = [];
    for (const { receipt } of writes) {
      if (receipt && seen.size === seen.add(JSON.stringify(receipt)).size) break;
      earlier.push(
        !receipt || (await receipts.claim(writing, [receipt]))
          ? undefined
          : (await receipts.find(writing, [receipt]))[0],
      );
    }
  }
  await writing.checkpoint();
  return earlier;
}

async function violationOf(error: unknown, writing: WriteTransaction, { driver, tables }: BatchOptions) {
  const violation = await driver.writes.explain(error, writing);
  return violation && violationError(violation, tables);
}

async function apply(write: Write, writing: WriteTransaction, options: BatchOptions): Promise<WriteOutcome> {
  const { source, driver, timeoutMs } = options;
  const afterCommit: (() => unknown)[] = [];
  const lease = new Lease(source, writing);
  try {
    const context: TransactionContext = { db: lease.manager, afterCommit: (work) => void afterCommit.push(work) };
    const running = Promise.resolve(write.run(context, writing));
    const late = () => new ReplenishError("internal", `the write took over ${timeoutMs} ms and was rolled back`);
    const value = await (write.schema ? running : withDeadline(running, timeoutMs, late));
    await lease.end();
    await writing.checkpoint();
    return { value, afterCommit };
  } catch (thrown) {
    await lease.end();
    const conflict = [thrown, ...lease.errors].find((each) => driver.writes.isConflict(each));
    if (conflict) throw conflict;
    const error = (await violationOf(thrown, writing, options)) ?? thrown;
    await writing.query("ROLLBACK TO replenish").catch((lost: unknown) => {
      throw driver.outage(lost) ? lost : new Aborted("rolled back", { cause: error });
    });
    return { error };
  }
}

/** The outcomes of the first few of `writes`, or all, once committed. */
export async function commitBatch(
  writes: readonly Write[],
  mode: Parameters<Driver["writes"]["begin"]>[0],
  options: BatchOptions,
) {
  const { driver, receipts } = options;
  const writing = await driver.writes.begin(mode);
  async function spoilt(error: unknown): Promise<never> {
    // If the connection was lost, the commit may have happened, so nothing may be run again.
    if (driver.outage(error)) throw error;
    throw new Aborted("the batch failed", { cause: (await violationOf(error, writing, options)) ?? error });
  }

  let committed = false;
  try {
    const earlier = await claim(writes, writing, options).catch(spoilt);
    const outcomes: WriteOutcome[] = [];
    const deadline = performance.now() + BATCH_MS;
    for (const [i, receipt] of earlier.entries()) {
      writes[i]!.starting?.();
      outcomes.push(receipt ? outcomeOf(receipt) : await apply(writes[i]!, writing, options));
      if (performance.now() > deadline) break;
    }
    const claimed = earlier.flatMap((receipt, i) => {
      const key = !receipt && writes[i]!.receipt;
      return key ? [[key, receiptOf(outcomes[i])] as const] : [];
    });
    await receipts.settle(writing, claimed).catch(spoilt);
    await writing.query("COMMIT").catch(spoilt);
    committed = true;
    return outcomes;
  } finally {
    await writing.end(committed);
  }
}
