/**
 * How long to wait before the next try. The wait doubles with each failure, from `firstMs` up to `mostMs`, and is then
 * scaled by a random 0.5 to 1.5, so that clients that failed together do not all come back together.
 */
export function backoffMs(firstMs: number, mostMs: number, failures: number): number {
  return Math.min(firstMs * 2 ** failures, mostMs) * (0.5 + Math.random());
}
