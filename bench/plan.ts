// Which of a workload's cases run, how often, and what is compared.
import type { System } from "./load/trial.ts";
import type { Case, Target, Workload } from "./workloads/workload.ts";

export interface Plan {
  title: string;
  cases: Record<string, Case & { rounds: number }>;
  targets: Target[];
}

const releasedLabel = (label: string) => (label === "replenish" ? "released" : `${label}, released`);

/** Each of Replenish's cases has a twin on the release. */
export function plan(workload: Workload, systems: readonly System[], rounds: number): Plan {
  const { title, targets = [], guards, once } = workload;
  const ours = Object.keys(workload.cases).filter((label) => workload.cases[label]!.system === "replenish");
  const cases = { ...workload.cases };
  for (const label of workload.unreleased ? [] : ours)
    cases[releasedLabel(label)] = { ...cases[label]!, system: "released" };

  const twin = (label: string) => (ours.includes(label) ? releasedLabel(label) : label);
  const ofRelease = targets.map(({ measure, of, to }) => ({ measure, of: twin(of), to: to && twin(to) }));
  const bound = guards?.better === "lower" ? { atMost: 1.1 } : { atLeast: 0.9 };
  const againstRelease = guards ? ours.map((of) => ({ measure: guards.measure, of, to: twin(of), ...bound })) : [];

  // A case that is there only for context gets one round.
  const judged = new Set([...ours, ...[...targets, ...againstRelease].flatMap(({ of, to }) => [of, to])]);
  const chosen = Object.entries(cases).filter(([, { system }]) => systems.includes(system));
  const runs = (label: string | undefined) => label === undefined || chosen.some(([each]) => each === label);
  return {
    title,
    cases: Object.fromEntries(
      chosen.map(([label, each]) => [
        label,
        { ...each, rounds: judged.has(label) && !once && !each.once ? rounds : 1 },
      ]),
    ),
    targets: [...targets, ...ofRelease, ...againstRelease].filter(({ of, to }) => runs(of) && runs(to)),
  };
}
