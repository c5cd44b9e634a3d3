// A socket has limits on its rate and on the database's time. Over HTTP each request is a connection of its own, so
// those limits are kept here, from one request to the next.
import { createHash } from "node:crypto";
import { isIPv6 } from "node:net";
import { LRUCache } from "lru-cache";
import { ReplenishError } from "../../../shared/errors.ts";
import type { Limits } from "../../limits.ts";
import { TokenBucket } from "../../sync/connections/token-bucket.ts";
import { newTimeBudget } from "../../sync/live/subscribers.ts";

/** Those not heard from for longest are forgotten first, and their allowances have refilled by then. */
const MOST_REMEMBERED = 20_000;

/** What one viewer, token or address may still use. */
export class Allowance {
  readonly rate: TokenBucket;
  readonly time: TokenBucket;
  readonly #perSecond: number;
  #open = 0;

  constructor(limits: Limits) {
    this.#perSecond = limits.eventsPerSecond;
    this.rate = new TokenBucket(this.#perSecond, this.#perSecond);
    this.time = newTimeBudget(limits);
  }

  /** Counts a request, or throws `rate_limited`. Gives the function to call when the request is over. */
  admit(): () => void {
    if (this.#open >= 2 * this.#perSecond)
      throw new ReplenishError("rate_limited", "too many requests are waiting for their responses");
    if (this.rate.level < 1)
      throw new ReplenishError("rate_limited", `a client may start ${this.#perSecond} operations a second`);
    this.rate.spend(1);
    this.#open++;
    return () => void this.#open--;
  }
}

/** One IPv6 customer has a whole /64 network, so its addresses count as one. */
export function networkOf(address: string): string {
  if (!isIPv6(address) || address.includes(".")) return address.replace(/^::ffff:/i, "");
  const [before = [], after = []] = address.split("::").map((part) => part.split(":").filter(Boolean));
  const groups = [...before, ...Array<string>(8 - before.length - after.length).fill("0"), ...after];
  return groups.slice(0, 4).join(":");
}

export class Allowances {
  readonly #limits: Limits;
  readonly #known = new LRUCache<string, Allowance>({ max: MOST_REMEMBERED });

  constructor(limits: Limits) {
    this.#limits = limits;
  }

  of(kind: "viewer" | "token" | "address", name: string): Allowance {
    // A digest is short, and keeps no token in memory.
    const key = createHash("sha256").update(`${kind} ${name}`).digest("base64");
    let allowance = this.#known.get(key);
    if (!allowance) this.#known.set(key, (allowance = new Allowance(this.#limits)));
    return allowance;
  }
}
