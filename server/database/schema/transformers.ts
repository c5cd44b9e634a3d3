// What a TypeORM transformer means for queries. The database compares stored values, and clients see transformed
// ones. Where the transformer hides something, as a mask does, a filter or sort would give it away.
// Nothing declares that, so the transformer is tried: on made-up values, on some rows at start, and on rows sent.
import type { Scalar } from "../../../shared/keys.ts";
import type { Column, Concealment, ValueKind } from "./model.ts";
import { accept, toEntityValue, wireJson } from "./values.ts";

const NUMBERS = [1_234_567, 987];
const TEXTS = [
  "4111111111114444",
  "4111 1111 1111 4444",
  "ada.lovelace@example.com",
  "+1 202-555-0123",
  "123-45-6789",
  "192.0.2.123",
  "GB33BUKB20201555555555",
  "sk_9fQz7LmXw2RbT4vYc8NhK3pD6sJ1gA5e",
];
const SAMPLES: Partial<Record<ValueKind, readonly Scalar[]>> = {
  integer: NUMBERS,
  float: [...NUMBERS, 12.5625],
  decimal: ["12345.5", "987"],
  time: ["1987-06-15T12:34:56.000Z"],
  date: ["1987-06-15"],
  uuid: ["9f1c2e4a-7b3d-4c5e-8a6f-0d1e2f3a4b5c"],
  binary: ["nxwuSns9TF6Kbw0eLzpLXA=="],
  text: TEXTS,
  other: TEXTS,
  any: TEXTS,
};
const QUANTITIES: readonly ValueKind[] = ["integer", "float", "decimal", "time", "date"];
const SEVERITY: readonly Concealment[] = ["nothing", "spelling", "value"];
const MASK = /[*•●]|xxx/i;
const DAY = 86_400_000;

/** What a row would show for a stored value, as on the wire. Undefined if the transformer throws. */
export function shownFor(column: Column, value: unknown): unknown {
  try {
    return JSON.parse(wireJson(column.declared.transformer!.from(toEntityValue(column, value))));
  } catch {
    return undefined;
  }
}

/** What the transformer stores for a value of the entity's, as `accept` spells it. */
function store(column: Column, entityValue: unknown): Scalar | undefined {
  try {
    const stored = column.declared.transformer!.to(entityValue);
    if (stored instanceof Uint8Array) return accept(column, Buffer.from(stored).toString("base64"));
    if (column.kind === "date" && stored instanceof Date) return accept(column, stored.toJSON()?.slice(0, 10));
    if (column.kind !== "integer") return accept(column, stored);
    if (typeof stored === "boolean") return Number(stored);
    // 0.29 * 100 is 28.999999999999996.
    const nearlyWhole = typeof stored === "number" && Math.abs(stored - Math.round(stored)) < 1e-6;
    return accept(column, nearlyWhole ? Math.round(stored) : stored);
  } catch {
    // It is app code, and may throw at a value of a type that it never expected.
    return undefined;
  }
}

/** The values that an entity may have had, to be shown as `shown`. */
function entityValuesOf(shown: unknown): unknown[] {
  if (typeof shown === "number") return Number.isSafeInteger(shown) ? [shown, BigInt(shown)] : [shown];
  if (typeof shown !== "string") return [shown];
  if (/^\d{4}-\d\d-\d\d/.test(shown)) return [shown, new Date(shown)];
  if (/^-?\d{1,40}$/.test(shown)) return [shown, BigInt(shown)];
  return shown.endsWith("=") ? [shown, Buffer.from(shown, "base64")] : [shown];
}

/** The stored value to compare with, for a value as rows show it. */
export function storedFor(column: Column, shown: unknown): Scalar | undefined {
  let first: Scalar | undefined;
  const candidates = entityValuesOf(shown);
  for (const candidate of candidates) {
    const stored = store(column, candidate);
    if (stored !== undefined && (candidates.length === 1 || shownFor(column, stored) === shown)) return stored;
    first ??= stored;
  }
  return first;
}

const letters = (value: unknown): string =>
  (typeof value === "string" ? value : JSON.stringify(value)).toLowerCase().replace(/[^\p{L}\p{N}]/gu, "");

function sameStored(column: Column, a: unknown, b: unknown): boolean {
  return a === b || (column.kind === "decimal" && a !== undefined && Number(a) === Number(b));
}

/** Whether the stored value can be worked out from what rows show for it. */
function isReversible(column: Column, value: Scalar): boolean {
  try {
    return sameStored(column, store(column, column.declared.transformer!.from(toEntityValue(column, value))), value);
  } catch {
    return false;
  }
}

/** Values that differ from `value` in one digit, or by one day. */
function neighboursOf(column: Column, value: Scalar): Scalar[] {
  const text = String(value);
  if (column.kind === "time" || column.kind === "date")
    return [new Date(Date.parse(text) + DAY).toJSON()?.slice(0, column.kind === "date" ? 10 : undefined) ?? ""];
  return Array.from(text.slice(0, 12).matchAll(/\d/g), ({ 0: digit, index }) => {
    const changed = text.slice(0, index) + (digit === "9" ? 8 : Number(digit) + 1) + text.slice(index + 1);
    return typeof value === "number" ? Number(changed) : changed;
  });
}

function concealmentAt(column: Column, value: Scalar, shown: unknown): Concealment {
  if (shown === value || shown === null || shown === undefined) return "nothing";
  if (QUANTITIES.includes(column.kind)) {
    const showsAlike = (other: Scalar) => wireJson(shownFor(column, other)) === wireJson(shown);
    return isReversible(column, value) || !neighboursOf(column, value).some(showsAlike) ? "nothing" : "value";
  }
  // Another case, a prefix, or the same text parsed into a list all leave the stored text in plain sight.
  if (letters(shown).includes(letters(value))) return "nothing";
  return isReversible(column, value) ? "spelling" : "value";
}

function raise(column: Column, found: Concealment): void {
  if (SEVERITY.indexOf(found) > SEVERITY.indexOf(column.conceals)) column.conceals = found;
  // Keys and links travel as stored, so that the log, a finder and a row agree on them. Only a masked link does not.
  if (column.conceals === "value" && !column.primary) column.transformer = column.declared.transformer;
}

/** Learns from stored values of a column that has a transformer, as `decode` gives them. */
export function examineValues(column: Column, values: readonly unknown[]): void {
  const scalars = values.filter((value): value is Scalar => typeof value !== "object");
  for (const value of scalars) {
    if (column.conceals === "value") return;
    raise(column, concealmentAt(column, value, shownFor(column, value)));
  }
}

/** Learns from made-up values. One that the transformer would never store proves nothing. */
export function examineTransformer(column: Column): void {
  const samples = column.array ? [] : (SAMPLES[column.kind] ?? []);
  let blanks = 0;
  for (const sample of samples) {
    const shownAsGiven = shownFor(column, sample);
    // This spares a `to` that is slow on purpose, such as a password hash.
    if (shownAsGiven === sample) continue;
    const stored = store(column, toEntityValue(column, sample));
    const shown = stored === undefined ? shownAsGiven : shownFor(column, stored);
    if (stored === sample && shown === null) blanks++;
    const isFlag = column.kind === "integer" && typeof shown === "boolean";
    const isMasked = typeof shown === "string" && MASK.test(shown);
    if ((stored !== undefined && !isFlag) || isMasked) raise(column, concealmentAt(column, stored ?? sample, shown));
  }
  if (blanks > 0 && blanks === samples.length) raise(column, "value");
}

/** Whether a client may learn which rows hold `stored`, because rows that hold it show just that. */
export function mayCompareWith(column: Column, given: unknown, stored: Scalar): boolean {
  if (column.conceals !== "value") return true;
  // A rounded 5000 would tell the rows that hold exactly 5000 from the others that show it.
  const rounded = QUANTITIES.includes(column.kind) && sameStored(column, accept(column, given), stored);
  return !rounded && shownFor(column, stored) === given && !MASK.test(String(given));
}
