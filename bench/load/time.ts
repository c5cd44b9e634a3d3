import { setTimeout as sleep } from "node:timers/promises";
import { seededRandom } from "./numbers.ts";

/** Milliseconds on a clock that all of the machine's processes share. */
export const now = () => Number(process.hrtime.bigint()) / 1e6;

/** Runs `check` until it no longer throws, and fails with its error if that takes too long. */
export async function eventually(check: () => unknown, withinMs = 20_000) {
  const deadline = now() + withinMs;
  for (;;) {
    try {
      return void (await check());
    } catch (error) {
      if (now() > deadline) throw error;
      await sleep(10);
    }
  }
}

/**
 * Calls `act` at a steady rate while `more` says so, however far behind a system is. Each call falls somewhere in its
 * interval, so that the calls do not keep in step with a server's polls.
 */
export async function atRate(perSecond: number, more: (done: number) => boolean, act: () => Promise<unknown>) {
  const random = seededRandom();
  const began = now();
  for (let done = 0; more(done); done++) {
    await sleep(Math.max(0, began + ((done + random()) * 1000) / perSecond - now()));
    await act();
  }
}
