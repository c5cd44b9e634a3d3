import type { Published } from "../../app/catalog.ts";
import type { Viewer } from "../../app/viewer.ts";
import type { Condition } from "../../database/read/condition.ts";
import type { Snapshot } from "../../database/read/snapshot.ts";
import type { Limits } from "../../limits.ts";
import { ruleFor } from "../../query/rules.ts";
import { TokenBucket } from "./token-bucket.ts";
import type { FetchedKeys, Watch } from "../live/subscribers.ts";
import type { ClientSink } from "./transport-interface.ts";
import type { CachedRow } from "../cache/row-cache.ts";

/** Work that the pump does for a client between deltas. It must change nothing shared until it can no longer fail. */
export type Task = { fail(error: unknown): void } & (
  | { read(snapshot: Snapshot): void | Promise<void> }
  /** One that needs no database. */
  | { run(): void }
);

/** A mutation that is not yet settled. */
export interface Pending {
  /** When it was known to be committed, on the pump's clock. */
  committed?: number;
  /** When to stop looking for one that a `resume` named. */
  expires?: number;
}

/** Ids that look alike are the same viewer: a token says "7" where a table says 7. */
export const viewerKey = (id: Viewer["id"] | undefined): string => (id === undefined ? "" : `:${id}`);

/** The books of one joined connection. Only the pump changes what it holds. */
export class ClientState {
  readonly sink: Pick<ClientSink, "send" | "unsent">;
  readonly viewer: Viewer | undefined;
  readonly watches = new Map<string, Watch>();
  readonly fetched: FetchedKeys[] = [];
  readonly tasks: { task: Task; queued: number }[] = [];
  pending: Map<string, Pending> | undefined = undefined;
  /** Since when its tasks have waited for it to read what it was sent. */
  stalledAt: number | undefined = undefined;
  closed = false;
  readonly #limits: Limits;
  #rules: (readonly [Published, Condition])[] = [];
  #time: TokenBucket | undefined = undefined;

  constructor(sink: ClientState["sink"], viewer: Viewer | undefined, limits: Limits) {
    this.sink = sink;
    this.viewer = viewer;
    this.#limits = limits;
  }

  ruleOf(resource: Published): Condition {
    let known = this.#rules.find(([each]) => each === resource);
    // A push would reserve room for 16 more.
    if (!known) this.#rules = this.#rules.concat([(known = [resource, ruleFor(resource, this.viewer)])]);
    return known[1];
  }

  /** Work that takes this long is slow: others feel it. */
  get slowMs(): number {
    return this.#limits.queryMs / 5;
  }

  /** Counts slow work against the client, which may have a fifth of the server's time for it. */
  charge(ms: number): void {
    if (ms > this.slowMs) (this.#time ??= new TokenBucket(2 * this.#limits.queryMs, 200)).spend(ms);
  }

  get creditMs(): number {
    return this.#time?.level ?? 2 * this.#limits.queryMs;
  }

  get debtMs(): number {
    return this.#time?.waitMs ?? 0;
  }

  /** Whether it would stay within its limit if it held `entries` too, and `unknown` rows more. */
  hasRoom(entries: readonly CachedRow[] | ReadonlySet<CachedRow>, unknown = 0): boolean {
    const room = this.#limits.rowsHeld - unknown;
    let atMost = "size" in entries ? entries.size : entries.length;
    for (const { keys } of this.fetched) atMost += keys.size;
    for (const { query } of this.watches.values()) atMost += query.answer.rows.size;
    if (atMost <= room) return true;
    const held = new Set(entries);
    for (const { keys } of this.fetched) for (const entry of keys.keys()) held.add(entry);
    for (const query of new Set(Array.from(this.watches.values(), (watch) => watch.query))) {
      for (const entry of query.answer.rows) held.add(entry);
    }
    return held.size <= room;
  }
}
