import { getConnInfo } from "@hono/node-server/conninfo";
import type { Context } from "hono";
import { LRUCache } from "lru-cache";
import { ReplenishError } from "replenish/server";

const PER_ADDRESS = 300;

/** Counts attempts by the minute, in this process. */
export class Attempts {
  readonly #counts = new LRUCache<string, number>({ max: 100_000, ttl: 60_000, noUpdateTTL: true });

  constructor(readonly behindProxy: boolean) {}

  count(key: string, perMinute: number) {
    const count = (this.#counts.get(key) ?? 0) + 1;
    this.#counts.set(key, count);
    if (count > perMinute) throw new ReplenishError("rate_limited", "too many attempts: try again in a minute");
  }

  countAddress(c: Context) {
    // Only the last entry is the proxy's own word. The client wrote the others.
    const forwarded = this.behindProxy ? c.req.header("x-forwarded-for")?.split(",").at(-1)?.trim() : undefined;
    this.count(`address ${forwarded ?? getConnInfo(c).remote.address}`, PER_ADDRESS);
  }

  forget(key: string) {
    this.#counts.delete(key);
  }
}
