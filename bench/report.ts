import { median } from "./load/trial.ts";
import type { Figures, Workload } from "./workloads/workload.ts";

interface Spread {
  median: number;
  min: number;
  max: number;
}

/** `rounds` has each case's figures, a round at a time. */
export function summarize(name: string, { title, ratio }: Workload, rounds: Record<string, Figures[]>) {
  const measures: Record<string, Record<string, Spread>> = {};
  for (const [label, figures] of Object.entries(rounds)) {
    for (const measure of Object.keys(figures[0]!)) {
      const values = figures.map((each) => each[measure]!);
      (measures[measure] ??= {})[label] = {
        median: median(values),
        min: Math.min(...values),
        max: Math.max(...values),
      };
    }
  }
  if (!ratio) return { name, title, measures };
  const value = measures[ratio.measure]![ratio.of]!.median / measures[ratio.measure]![ratio.to]!.median;
  const { atLeast, atMost } = ratio;
  const met = (atLeast ?? atMost) === undefined ? undefined : value >= (atLeast ?? 0) && value <= (atMost ?? Infinity);
  return { name, title, measures, ratio: { ...ratio, value, met } };
}

const figure = (value: number) => value.toLocaleString("en", { maximumSignificantDigits: 3 });

export function asText({ name, title, measures, ratio }: ReturnType<typeof summarize>) {
  const lines = [`${name}: ${title}`];
  for (const [measure, cases] of Object.entries(measures)) {
    lines.push(`  ${measure}`);
    for (const [label, spread] of Object.entries(cases))
      lines.push(
        `    ${label.padEnd(15)}${figure(spread.median).padStart(10)}  (${figure(spread.min)} to ${figure(spread.max)})`,
      );
  }
  if (ratio) {
    const bound = ratio.atLeast ? `at least ${ratio.atLeast}` : `at most ${ratio.atMost}`;
    const verdict = ratio.met === undefined ? "" : `; the target is ${bound}: ${ratio.met ? "met" : "NOT MET"}`;
    lines.push(`  ${ratio.of} / ${ratio.to} = ${figure(ratio.value)}${verdict}`);
  }
  return `${lines.join("\n")}\n`;
}
