import { postgres, sqlite, type DataSet, type Source } from "../data/databases.ts";
import { postsData } from "../data/posts.ts";
import type { System, Trial } from "../load/trial.ts";

/** By the name of the measure, with its unit. */
export type Figures = Record<string, number>;

type Work = (trial: Trial) => Promise<Figures>;

export interface Case {
  system: System;
  source: Source;
  /** It starts the servers that it needs. */
  work: Work;
  /** It takes too long for more than one round. */
  once?: boolean;
}

/** One case's median, or with `to` its ratio to another's, and what that must reach, if anything. */
export interface Target {
  measure: string;
  of: string;
  to?: string;
  atLeast?: number;
  atMost?: number;
  below?: number;
}

export interface Workload {
  title: string;
  /** What is compared. They take turns in each round. */
  cases: Record<string, Case>;
  targets?: Target[];
  /** The measure in which Replenish may be at most a tenth worse than its release. */
  guards?: { measure: string; better: "lower" | "higher" };
  /** Its figures vary too little for further rounds to be worth their time, or it has no target. */
  once?: boolean;
  /** Left out of a quick run. */
  slow?: boolean;
  /** It uses what the release does not have. */
  unreleased?: boolean;
}

/** A case with one server, which listens before `work` begins. */
export const on = (system: System, work: Work, source = sqlite(postsData())): Case => ({
  system,
  source,
  async work(trial) {
    await trial.startServer();
    return work(trial);
  },
});

export const onEach = (systems: readonly System[], work: Work, source?: Source) =>
  Object.fromEntries(systems.map((system) => [system, on(system, work, source)]));

/** A workload on SQLite under this name, and on PostgreSQL, where it is slow, under `NAME-postgres`. */
export function onBoth(name: string, make: (database: (data: DataSet) => Source) => Workload) {
  const onPostgres = make(postgres);
  return {
    [name]: make(sqlite),
    [`${name}-postgres`]: { ...onPostgres, title: `PostgreSQL: ${onPostgres.title}`, slow: true },
  };
}

export const lower = (measure: string) => ({ measure, better: "lower" }) as const;
export const higher = (measure: string) => ({ measure, better: "higher" }) as const;
