export const range = (count: number, first = 0) => Array.from({ length: count }, (_, i) => first + i);

export const sum = (values: readonly number[]) => values.reduce((total, value) => total + value, 0);

export const median = (values: readonly number[]) => {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1]! + sorted[sorted.length >> 1]!) / 2;
};

export const p99 = (values: readonly number[]) =>
  values.toSorted((a, b) => a - b)[Math.ceil(0.99 * values.length) - 1]!;

/** Numbers from 0 up to 1 that are the same in every run: Park and Miller's generator. */
export function seededRandom(seed = 123_456_789) {
  const modulus = 2 ** 31 - 1;
  return () => (seed = (seed * 48_271) % modulus) / modulus;
}
