import type { Databases } from "../data.ts";
import type { System } from "../load/clients.ts";
import { Trial, type Settings } from "../load/trial.ts";

/** By the name of the measure, with its unit. */
export type Figures = Record<string, number>;

export type Case = (databases: Databases, settings: Settings) => Promise<Figures>;

export interface Workload {
  title: string;
  /** What is compared. They take turns in each round. */
  cases: Record<string, Case>;
  /** The ratio of two cases' medians, and what it must reach, if anything. */
  ratio?: { measure: string; of: string; to: string; atLeast?: number; atMost?: number };
  /** Left out of a quick run. */
  slow?: boolean;
}

type Work = (trial: Trial) => Promise<Figures>;

export const on =
  (
    system: System,
    work: Work,
    database: (from: Databases) => string | Promise<string> = (from) => from.sqlite(),
  ): Case =>
  async (databases, settings) =>
    new Trial(system, await database(databases), settings).run(work);

export const onEach = (systems: readonly System[], work: Work, database?: Parameters<typeof on>[2]) =>
  Object.fromEntries(systems.map((system) => [system, on(system, work, database)]));
