import { median } from "./load/numbers.ts";
import type { Plan } from "./plan.ts";
import type { Figures, Target } from "./workloads/workload.ts";

interface Spread {
  median: number;
  min: number;
  max: number;
  rounds: number;
}

/** By case. */
export interface Outcome {
  /** A round at a time. */
  figures: Record<string, Figures[]>;
  /** Why it did not finish. */
  failures: Record<string, string>;
  seconds: number;
}

/** With no value, as after a failure, a target is missed. */
function isMet({ atLeast, atMost, below }: Target, value = NaN) {
  if (atLeast !== undefined) return value >= atLeast;
  if (atMost !== undefined) return value <= atMost;
  return below === undefined ? undefined : value < below;
}

export function summarize(name: string, { title, targets }: Plan, { figures, failures, seconds }: Outcome) {
  const measures: Record<string, Record<string, Spread>> = {};
  for (const [label, rounds] of Object.entries(figures)) {
    if (label in failures) continue;
    for (const measure of Object.keys(rounds[0]!)) {
      const values = rounds.map((each) => each[measure]!);
      (measures[measure] ??= {})[label] = {
        median: median(values),
        min: Math.min(...values),
        max: Math.max(...values),
        rounds: values.length,
      };
    }
  }
  const judged = targets.map((target) => {
    const medianOf = (label: string) => measures[target.measure]?.[label]?.median;
    const [of, to] = [medianOf(target.of), target.to === undefined ? 1 : medianOf(target.to)];
    const value = of === undefined || to === undefined ? undefined : of / to;
    return { ...target, value, met: isMet(target, value) };
  });
  return { name, title, measures, failures, targets: judged, seconds };
}

type Summary = ReturnType<typeof summarize>;

const figure = (value: number) => value.toLocaleString("en", { maximumSignificantDigits: 3 });

function targetAsText({ measure, of, to, atLeast, atMost, below, value, met }: Summary["targets"][number]) {
  const bound = atLeast ? `at least ${atLeast}` : atMost ? `at most ${atMost}` : `below ${below}`;
  const verdict = met === undefined ? "" : `; the target is ${bound}: ${met ? "met" : "NOT MET"}`;
  return `${measure}: ${to ? `${of} / ${to}` : of} = ${value === undefined ? "no figure" : figure(value)}${verdict}`;
}

export function asText({ name, title, measures, failures, targets, seconds }: Summary) {
  const lines = [`${name}: ${title} (${Math.round(seconds)} s)`];
  for (const [measure, cases] of Object.entries(measures)) {
    lines.push(`  ${measure}`);
    for (const [label, spread] of Object.entries(cases)) {
      const extremes = spread.rounds > 1 ? `  (${figure(spread.min)} to ${figure(spread.max)})` : "";
      lines.push(`    ${label.padEnd(26)}${figure(spread.median).padStart(10)}${extremes}`);
    }
  }
  for (const [label, reason] of Object.entries(failures)) lines.push(`  ${label} FAILED: ${reason}`);
  lines.push(...targets.map((target) => `  ${targetAsText(target)}`));
  return `${lines.join("\n")}\n`;
}

export function missesAsText(results: Summary[]) {
  const judged = results.flatMap(({ name, targets }) =>
    targets.filter(({ met }) => met !== undefined).map((target) => ({ name, target })),
  );
  const misses = judged.filter(({ target }) => !target.met);
  return [
    `${judged.length - misses.length} of ${judged.length} targets met.`,
    ...misses.map(({ name, target }) => `  ${name}: ${targetAsText(target)}`),
  ].join("\n");
}
