import { median } from "./numbers.ts";
import type { Trial } from "./trial.ts";

export const WORST_DELAY = "the bystander's worst delay, ms";

/** Gives a function that stops it, and gives its deltas' delays since now, each from just before its write. */
export async function startBystander(trial: Trial) {
  const child = trial.startChild(new URL("bystander-process.js", import.meta.url), [
    String(trial.port),
    trial.database,
  ]);
  await child.ready;
  return async () => {
    const delays = await child.ask<number[]>("stop");
    return { [WORST_DELAY]: Math.max(...delays), "its median delay, ms": median(delays) };
  };
}
