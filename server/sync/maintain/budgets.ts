// How much of the database's time a live query may take.
import { ReplenishError } from "../../../shared/errors.ts";
import type { Limits } from "../../limits.ts";
import type { QueryTree } from "../live/query-tree.ts";
import type { LiveQuery, Subscriber } from "../live/subscribers.ts";
import type { Budget, RerunCause } from "./statements.ts";

/** Counting and adding up must see every row, so they get this many times `queryMs`. */
const COUNT_FACTOR = 10;
/** A share of a statement's time that is smaller than this is not worth writing down. */
const LEAST_SHARE_MS = 0.2;

export const tooSlowToKeep = (): ReplenishError =>
  new ReplenishError("too_large", "the query is too slow to be kept live while its rows change this often");

const free = { allows: () => true, spend() {}, rerun() {} };

/** For a first answer that holds up nobody. It starts no further list once it has used `queryMs`, its counts aside. */
export function patientBudget({ queryMs }: Limits): Budget {
  let spentMs = 0;
  let allowedMs = queryMs;
  return {
    ...free,
    spend: (_, ms) => void (spentMs += ms),
    wholeReadMs(what) {
      if (what === "list") return spentMs > allowedMs ? 0 : queryMs;
      allowedMs = (COUNT_FACTOR + 1) * queryMs;
      return COUNT_FACTOR * queryMs;
    },
  };
}

/** For work that others wait for. All of it together may take about `limitMs`, and nothing known to be slow is tried. */
export function hastyBudget(limitMs: number): Budget {
  let spentMs = 0;
  return {
    ...free,
    spend: (_, ms) => void (spentMs += ms),
    wholeReadMs: (_, lastMs) => (spentMs > limitMs || lastMs > limitMs ? 0 : limitMs),
  };
}

/**
 * For one cycle. Each statement's time is split among the clients that it was for, and one that has used up its time
 * gets no more. Lists are read whole only while that is quick: the rest are read beside the cycle.
 */
export class CycleBudget implements Budget {
  readonly rerun: (cause: RerunCause) => void;
  readonly #limits: Limits;
  readonly #spent = new Map<Subscriber, number>();
  readonly #costs = new Map<LiveQuery, number>();
  #totalMs = 0;

  constructor(limits: Limits, rerun: (cause: RerunCause) => void) {
    this.#limits = limits;
    this.rerun = rerun;
  }

  allows(tree: QueryTree): boolean {
    const { users, costMs } = tree as LiveQuery;
    if (users.size === 0) return true;
    for (const { client } of users) {
      const spentMs = this.#spent.get(client) ?? 0;
      if (spentMs + costMs <= client.slowMs || spentMs <= client.creditMs) return true;
    }
    return false;
  }

  spend(trees: ReadonlySet<QueryTree>, ms: number): void {
    this.#totalMs += ms;
    if (ms / trees.size < LEAST_SHARE_MS) return;
    for (const query of trees as ReadonlySet<LiveQuery>) {
      const share = ms / trees.size / query.users.size;
      if (query.users.size === 0 || share < LEAST_SHARE_MS) continue;
      this.#costs.set(query, (this.#costs.get(query) ?? 0) + share);
      for (const { client } of query.users) this.#spent.set(client, (this.#spent.get(client) ?? 0) + share);
    }
  }

  wholeReadMs(_: "list" | "count", lastMs: number): number {
    const { queryMs } = this.#limits;
    return lastMs > queryMs / 10 || this.#totalMs > queryMs / 2 ? 0 : Math.ceil(queryMs / 5);
  }

  /** Charges the clients, once the cycle has done its reading. */
  settle(): void {
    for (const [client, ms] of this.#spent) client.charge(ms);
    for (const [query, ms] of this.#costs) query.costMs = ms;
  }
}
