// The things that are kept current. Each is shared by all who ask the same question.
import type { Published } from "../../app/catalog.ts";
import type { Condition } from "../../database/read/condition.ts";
import type { Table } from "../../database/schema/model.ts";
import type { Plan } from "../../query/plan.ts";
import type { WatchTarget } from "../../query/topics.ts";
import type { Answer } from "./run-query.ts";
import type { ClientState } from "../connections/client-state.ts";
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
  readonly client: ClientState;
  readonly scope: RuleScope;
  /** Whether each key has a row that the client may read. */
  keys = new Map<CachedRow, boolean>();

  constructor(client: ClientState, scope: RuleScope) {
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
  readonly client: ClientState;
  readonly id: string;
  readonly target: WatchTarget;
}
