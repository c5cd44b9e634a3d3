import fc from "fast-check";

export type Random = ReturnType<typeof seeded>;

/** Choices that a seed decides. */
export function seeded(seed: number) {
  const numbers = fc.sample(fc.infiniteStream(fc.noBias(fc.nat())), { seed, numRuns: 1 })[0]!;
  const int = (from: number, to: number): number => from + (numbers.next().value % (to - from + 1));
  const pick = <T>(items: readonly T[]): T => items[int(0, items.length - 1)]!;
  return {
    int,
    pick,
    chance: (percent: number) => int(1, 100) <= percent,
    some: <T>(from: number, to: number, make: () => T) => Array.from({ length: int(from, to) }, make),
  };
}

/** The seeds to run: `SEED` alone if it is set, and many under `npm run soak`. */
export function seeds(usual: number, soak = usual) {
  if (process.env.SEED) return [Number(process.env.SEED)];
  return Array.from({ length: process.env.npm_lifecycle_event === "soak" ? soak : usual }, (_, i) => i + 1);
}
