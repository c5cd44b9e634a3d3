// On a database that is near, a transaction costs several times what a small write in it does. So small writes share
// one, and run in it one after another. Whatever goes wrong there, each of them is simply run again by itself.
import { withDeadline } from "../../../shared/deadline.ts";
import { Attempt } from "./attempt.ts";
import type { CommitterHost } from "./committer.ts";
import type { Job } from "./queue.ts";
import type { OwnTransaction, ParallelWriteDriver } from "./write-driver.ts";
import { receiptOf, type WriteOutcome } from "./write.ts";

/** A mutation counts as small once it has had this many good runs in a row, of which the quickest took under `SMALL_MS`. */
const GOOD_RUNS = 20;
const SMALL_MS = 1.5;
/** The quickest run is the one least disturbed by a busy server. It is taken anew after this many. */
const RUNS_COMPARED = 200;
/** A shared transaction takes no further write after this long, and gives up on one that takes longer than `LONGEST_MS`. */
const OPEN_MS = 10;
const LONGEST_MS = 50;

/** Which mutations have shown themselves to be small: quick, successful, and made only of plain statements. */
export class SmallWrites {
  readonly #byName = new Map<string, { runs: number; quickestMs: number; small: boolean }>();

  has(name: string | undefined): boolean {
    return name !== undefined && this.#byName.get(name)?.small === true;
  }

  ranWell(name: string | undefined, ms: number): void {
    if (name === undefined) return;
    const record = this.#byName.get(name) ?? { runs: 0, quickestMs: Infinity, small: false };
    this.#byName.set(name, record);
    record.quickestMs = Math.min(record.quickestMs, ms);
    record.runs++;
    if (record.runs >= GOOD_RUNS && record.quickestMs < SMALL_MS) record.small = true;
    if (record.runs < RUNS_COMPARED) return;
    this.#byName.set(name, { runs: 0, quickestMs: Infinity, small: record.quickestMs < SMALL_MS });
  }

  ranBadly(name: string | undefined): void {
    if (name !== undefined) this.#byName.delete(name);
  }
}

interface SharedRun {
  job: Job;
  attempt?: Attempt;
  outcome?: WriteOutcome;
}

/** With an `error`, the connection was lost, and the commit may have happened. */
export type SharedResult = { runs: SharedRun[] } & ({ committed: boolean } | { error: unknown });

async function runOne(run: SharedRun, transaction: OwnTransaction, host: CommitterHost, small: SmallWrites) {
  const { write } = run.job;
  const started = performance.now();
  const attempt = (run.attempt = new Attempt(write, transaction, host));
  const outcome = await withDeadline(attempt.run(), LONGEST_MS, () => undefined).catch(() => attempt.abandon());
  if (!outcome || "error" in outcome || transaction.setback) {
    small.ranBadly(write.name);
    return false;
  }
  run.outcome = outcome;
  small.ranWell(write.name, performance.now() - started);
  return true;
}

/** Runs `first` and the jobs that `next` gives, and commits them together. Never throws. */
export async function runShared(
  first: Job,
  next: () => Job | undefined,
  { driver, host, small }: { driver: ParallelWriteDriver; host: CommitterHost; small: SmallWrites },
): Promise<SharedResult> {
  const runs: SharedRun[] = [{ job: first }];
  let transaction: OwnTransaction | undefined;
  let committed = false;
  try {
    transaction = await driver.begin("together");
    const closesAt = performance.now() + OPEN_MS;
    for (let i = 0; i < runs.length; i++) {
      if (!(await runOne(runs[i]!, transaction, host, small))) return { runs, committed };
      const job = performance.now() < closesAt ? next() : undefined;
      if (job) runs.push({ job });
    }
    const receipts = runs.flatMap(({ job: { write }, outcome }) =>
      write.receipt ? [[write.receipt, receiptOf(outcome!)!] as const] : [],
    );
    for (const { job } of runs) job.write.committing?.();
    await transaction.commit(receipts.length > 0 ? driver.receipts.insert(receipts) : undefined);
    committed = true;
    return { runs, committed };
  } catch {
    const setback = transaction?.setback;
    return setback?.kind === "lost" ? { runs, error: setback.error } : { runs, committed };
  } finally {
    await transaction?.end(committed);
  }
}
