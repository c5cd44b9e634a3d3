// The things that are kept current. Each is shared by all who ask the same question.
import type { Published } from "../../app/catalog.ts";
import type { Condition } from "../../database/read/condition.ts";
import type { Table } from "../../database/schema/model.ts";
import type { Plan } from "../../query/plan.ts";
import type { WatchTarget } from "../../query/topics.ts";
import type { Answer } from "./run-query.ts";
import type { Viewer } from "../../app/viewer.ts";
import type { Limits } from "../../limits.ts";
import { ruleFor } from "../../query/rules.ts";
import { TokenBucket } from "../connections/token-bucket.ts";
import type { ClientSink } from "../connections/transport-interface.ts";
import type { Registration } from "../invalidation/dependency-index.ts";
import type { CachedRow, RowOwner } from "../cache/row-cache.ts";

export type Dependent = LiveQuery | RuleCheck | RuleScope;

abstract class Shared<User> {
  readonly key: string;
  /** With none left, it lasts until the end of the turn. */
  readonly users = new Set<User>();
  registration: Registration<Dependent> = [];

  constructor(key: string) {
    this.key = key;
  }
}

export class LiveQuery extends Shared<Watch> implements RowOwner {
  readonly plan: Plan;
  answer: Answer;
  /** How long its last run took. */
  costMs = 0;

  constructor(key: string, plan: Plan, answer: Answer) {
    super(key);
    this.plan = plan;
    this.answer = answer;
  }

  has(entry: CachedRow): boolean {
    return this.answer.rows.has(entry);
  }
}

/** A part of a rule that is the same for all of a query's rows: whether any row of `table` meets `where`. */
export class RuleCheck extends Shared<Watch> {
  readonly table: Table;
  readonly where: Condition;
  open: boolean;

  constructor(key: string, table: Table, where: Condition, open: boolean) {
    super(key);
    this.table = table;
    this.where = where;
    this.open = open;
  }
}

/** One resource under one rule, for fetched keys. */
export class RuleScope extends Shared<FetchedKeys> {
  readonly resource: Published;
  readonly rule: Condition;

  constructor(key: string, resource: Published, rule: Condition) {
    super(key);
    this.resource = resource;
    this.rule = rule;
  }
}

/** One client's fetched keys of one resource. */
export class FetchedKeys implements RowOwner {
  readonly client: Subscriber;
  readonly scope: RuleScope;
  /** Whether each key has a row that the client may read. */
  keys = new Map<CachedRow, boolean>();

  constructor(client: Subscriber, scope: RuleScope) {
    this.client = client;
    this.scope = scope;
  }

  has(entry: CachedRow): boolean {
    return this.keys.get(entry) === true;
  }
}

/** The live query that a subscription comes to, for as long as its gates stay as they are. */
export interface Binding {
  query: LiveQuery;
  ruleChecks: readonly RuleCheck[];
  /** False while the viewer may not read the topic's subject. */
  admitted: boolean;
}

export interface Watch extends Binding {
  readonly client: Subscriber;
  readonly id: string;
  readonly target: WatchTarget;
}

/** What one joined connection holds. Only the scheduler changes it. */
export class Subscriber {
  readonly sink: Pick<ClientSink, "send" | "unsent">;
  readonly viewer: Viewer | undefined;
  readonly watches = new Map<string, Watch>();
  readonly fetched: FetchedKeys[] = [];
  closed = false;
  readonly #limits: Limits;
  #rules: (readonly [Published, Condition])[] = [];
  #time: TokenBucket | undefined = undefined;

  constructor(sink: Subscriber["sink"], viewer: Viewer | undefined, limits: Limits) {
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
