import { onTestFinished, vi } from "vitest";
import { Snapshot } from "../../server/database/read/snapshot.ts";

/** Gives a function that says what the engine asked the database during `work`: statements, values sent and rows got. */
export function countStatements() {
  const count = { statements: 0, parameterBytes: 0, rows: 0 };
  const { run } = Snapshot.prototype;
  const spy = vi.spyOn(Snapshot.prototype, "run").mockImplementation(async function (this: Snapshot, sql, values = []) {
    const rows = await run.call(this, sql, values);
    count.statements++;
    count.parameterBytes += JSON.stringify(values).length;
    count.rows += rows.length;
    return rows;
  });
  onTestFinished(() => spy.mockRestore());
  return async (work: () => Promise<unknown>) => {
    Object.assign(count, { statements: 0, parameterBytes: 0, rows: 0 });
    await work();
    return { ...count };
  };
}

/** The server's `replenish_reruns_total`, by cause. It must have been started with `metrics: true`. */
export async function reruns(url: string) {
  const text = await (await fetch(`${url}/metrics`)).text();
  const found = text.matchAll(/^replenish_reruns_total\{cause="(\w+)"\} (\d+)$/gm);
  return Object.fromEntries(Array.from(found, ([, cause, count]) => [cause, Number(count)]));
}
