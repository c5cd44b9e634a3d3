// Guesses what optimistic changes do to counts and sums. Averages, minimums and maximums wait for the server.
import { keyText, type Key, type Row } from "../../shared/keys.ts";
import type { AggregateOptions, WireQuery } from "../../shared/query.ts";
import type { GuessParts, Moves } from "./moves.ts";

/** A row that is added to an aggregate, or with -1 taken from it. */
type Term = readonly [row: Row, sign: 1 | -1];

const placesOf = (value: unknown): number => (typeof value === "string" && value.split(".")[1]?.length) || 0;

/** The terms of those moves of which both ends are known. */
export function termsOf(moves: Moves | undefined): Term[] {
  const terms: Term[] = [];
  for (const { before, after, was, is } of moves?.values() ?? []) {
    if (was === undefined || is === undefined) continue;
    if (was) terms.push([before!, -1]);
    if (is) terms.push([after!, 1]);
  }
  return terms;
}

/** An aggregate over no rows. */
export const emptyValue = ({ count, sum }: AggregateOptions): 0 | null => (count || sum ? 0 : null);

/** A count, or with `field` a sum, after these terms. Decimals stay text, and one too long for a double stays as it is. */
export function adjust(value: unknown, terms: readonly Term[], field: string | undefined): unknown {
  let total = Number(value);
  let places = placesOf(value);
  let isText = typeof value === "string";
  for (const [row, sign] of terms) {
    const amount = field === undefined ? 1 : (row[field] ?? 0);
    total += sign * Number(amount);
    places = Math.max(places, placesOf(amount));
    isText ||= typeof amount === "string";
  }
  if (!(Math.abs(total) * 10 ** places < 1e15)) return value;
  // Rounded first, so that a sum that comes to nothing does not show as "-0.00".
  return isText ? Number(total.toFixed(places)).toFixed(places) : total;
}

/** The groups of a `totals` query. A group goes only if a plain `{count: true}` shows that it has become empty. */
export function guessGroups(
  groups: readonly Row[],
  moves: Moves | undefined,
  { resource, totals }: WireQuery,
  { evaluator }: GuessParts,
): readonly Row[] {
  if (!moves) return groups;
  const { group_by: fields = [] } = totals!;
  const aggregates = Object.entries(totals!.aggregate ?? {}) as [string, AggregateOptions][];
  const nameOf = (values: unknown[]) => JSON.stringify(values.map((value) => value === null || keyText(value as Key)));
  const byName = new Map(groups.map((group) => [nameOf(fields.map((field) => group[field])), group]));
  const termsByGroup = new Map<Row, Term[]>();
  const guessed = [...groups];
  const order = evaluator.orderOf(resource, fields, true);

  for (const term of termsOf(moves)) {
    const values = fields.map((field) => evaluator.valueAt(resource, term[0], field)[0]);
    if (values.includes(undefined)) continue;
    const name = nameOf(values);
    let group = byName.get(name);
    if (!group) {
      const added: Row = Object.fromEntries([
        ...fields.map((field, i) => [field, values[i]] as const),
        ...aggregates.map(([aggregate, options]) => [aggregate, emptyValue(options)] as const),
      ]);
      const index = guessed.findIndex((other) => (order(added, other) ?? 0) < 0);
      guessed.splice(index < 0 ? guessed.length : index, 0, added);
      byName.set(name, added);
      group = added;
    }
    if (!termsByGroup.has(group)) termsByGroup.set(group, []);
    termsByGroup.get(group)!.push(term);
  }

  return guessed.flatMap((group) => {
    const terms = termsByGroup.get(group);
    if (!terms) return [group];
    const adjusted = { ...group };
    for (const [name, { count, sum, where }] of aggregates) {
      if (count !== true && (!sum || sum.includes("."))) continue;
      const verdicts = where && terms.map(([row]) => evaluator.meets(resource, row, where));
      if (verdicts?.includes(undefined)) continue;
      adjusted[name] = adjust(group[name], verdicts ? terms.filter((_, i) => verdicts[i]) : terms, sum);
      if (count && !where && adjusted[name] === 0 && fields.length > 0) return [];
    }
    return [adjusted];
  });
}
