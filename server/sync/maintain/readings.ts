// The arithmetic of aggregates: adjusting one by a part, and showing it.
import { FLOAT_SORT_PARTS, type Measure } from "../../database/read/aggregates.ts";
import type { ExactSum } from "../../database/read/list-dialect.ts";
import type { Extreme, Reading } from "../../database/read/tallies.ts";
import type { Value } from "../../database/schema/values.ts";

/** A sum of floats is read anew once its rounding errors could have reached this part of it. */
const MOST_DRIFT = 1e-11;
/** An average of decimals has up to this many more places than its column. */
const AVERAGE_PLACES = 16;

export interface RunningReading extends Reading {
  /** For a sum of floats, how far adjusting may have taken it from the true sum. */
  drift?: number;
}

export const NO_ROWS: RunningReading = { count: 0 };

const ZERO: ExactSum = { units: 0n, scale: 0 };

const unitsAt = ({ units, scale }: ExactSum, wanted: number): bigint => units * 10n ** BigInt(wanted - scale);

function decimalText({ units, scale }: ExactSum, leastPlaces: number): string {
  const digits = String(units < 0n ? -units : units).padStart(scale + 1, "0");
  const point = digits.length - scale;
  const fraction = digits.slice(point).replace(/0+$/, "").padEnd(leastPlaces, "0");
  return `${units < 0n ? "-" : ""}${digits.slice(0, point)}${fraction === "" ? "" : `.${fraction}`}`;
}

const asNumber = (sum: Reading["sum"] = 0): number => (typeof sum === "number" ? sum : Number(decimalText(sum, 0)));

function adjustSum(
  current: RunningReading,
  added: Reading,
  removed: Reading,
  count: number,
): RunningReading | undefined {
  const sums = [current.sum, added.sum, removed.sum];
  if (sums.some((sum) => typeof sum === "number")) {
    const [before, plus, minus] = sums.map(asNumber) as [number, number, number];
    const sum = before + (plus - minus);
    const drift = (current.drift ?? 0) + Number.EPSILON * (Math.abs(before) + Math.abs(plus) + Math.abs(minus));
    return Number.isFinite(sum) && drift <= MOST_DRIFT * Math.abs(sum) ? { count, sum, drift } : undefined;
  }
  const [before, plus, minus] = sums.map((sum) => (sum as ExactSum | undefined) ?? ZERO);
  const scale = Math.max(before!.scale, plus!.scale, minus!.scale);
  return { count, sum: { units: unitsAt(before!, scale) + unitsAt(plus!, scale) - unitsAt(minus!, scale), scale } };
}

/** Above 0 if `a` is further out than `b`, and NaN if only the database could tell. */
function lead(kind: "min" | "max", a: Extreme, b: Extreme): number {
  if (a.value === b.value) return 0;
  if (!a.exact || !b.exact) return NaN;
  return kind === "max" ? a.key - b.key : b.key - a.key;
}

function adjustExtreme(kind: "min" | "max", current: Extreme, added?: Extreme, removed?: Extreme) {
  const gained = added ? lead(kind, added, current) : -1;
  if (gained >= 0) return added;
  const stays = !removed || lead(kind, removed, current) < 0;
  return gained < 0 && stays ? current : undefined;
}

/**
 * `current`, with the part that some rows make now in place of the part that they made before. It is undefined where
 * that takes reading all rows again, as when the greatest value is gone.
 */
export function adjust(
  { kind }: Measure,
  current: RunningReading,
  added: Reading,
  removed: Reading,
): RunningReading | undefined {
  if (added.count === 0 && removed.count === 0) return current;
  if (removed.count > current.count) return undefined;
  if (removed.count === current.count) return added;
  const count = current.count + added.count - removed.count;
  if (kind === "count") return { count };
  if (kind === "sum" || kind === "avg") return adjustSum(current, added, removed, count);
  const extreme = adjustExtreme(kind, current.extreme!, added.extreme, removed.extreme);
  return extreme && { count, extreme };
}

/** The reading over the rows of both, or undefined as for `adjust`. */
export const combine = (measure: Measure, a: RunningReading, b: Reading): RunningReading | undefined =>
  adjust(measure, a, b, NO_ROWS);

const finite = (number: number): Value => (Number.isFinite(number) ? number : String(number));

/** The aggregate as on the wire. */
export function shownValue({ kind, column }: Measure, { count, sum, extreme }: Reading): Value {
  if (kind === "count") return count;
  if (kind === "min" || kind === "max") return extreme?.value ?? null;
  if (kind === "avg" && count === 0) return null;
  if (column.kind === "float" || typeof sum === "number") return finite(asNumber(sum) / (kind === "avg" ? count : 1));
  const exact = sum ?? ZERO;
  if (column.kind === "integer") {
    if (kind === "avg") return asNumber(exact) / count;
    return Number.isSafeInteger(Number(exact.units)) ? Number(exact.units) : String(exact.units);
  }
  const places = column.scale ?? 0;
  if (kind === "sum") return decimalText(exact, places);
  const scale = Math.max(places, 0) + AVERAGE_PLACES;
  const twice = (2n * exact.units * 10n ** BigInt(scale)) / (BigInt(count) * 10n ** BigInt(exact.scale));
  return decimalText({ units: (twice + (twice < 0n ? -1n : 1n)) / 2n, scale }, places);
}

/** The double that the database sorts the aggregate by: see `sortableAggregate`. */
export function sortKeyOf({ kind, column }: Measure, { count, sum, extreme }: Reading): number | null {
  if (kind === "count") return count;
  if (kind === "min" || kind === "max") return extreme?.key ?? null;
  const exact = asNumber(sum);
  const total = column.kind === "float" ? Math.round(exact * FLOAT_SORT_PARTS) / FLOAT_SORT_PARTS : exact;
  if (kind === "sum") return total;
  return count === 0 ? null : total / count;
}
