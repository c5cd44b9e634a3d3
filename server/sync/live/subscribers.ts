// The things that are kept current. Each is shared by all who ask the same question.
import type { Published } from "../../app/catalog.ts";
import type { Condition } from "../../database/read/condition.ts";
import type { Table } from "../../database/schema/model.ts";
import type { Plan } from "../../query/plan.ts";
import type { Subscription } from "../../query/topics.ts";
import type { Answer } from "./run-query.ts";
import type { Client } from "../connections/client-state.ts";
import type { Registration } from "../invalidation/dependency-index.ts";
import type { Entry, Holder } from "../cache/row-cache.ts";

export type Dependent = LiveQuery | Gate | Scope;

abstract class Shared<User> {
  readonly key: string;
  /** With none left, it lasts until the end of the turn. */
  readonly users = new Set<User>();
  registration: Registration<Dependent> = [];

  constructor(key: string) {
    this.key = key;
  }
}

export class LiveQuery extends Shared<Watch> implements Holder {
  readonly plan: Plan;
  answer: Answer;
  /** How long its last run took. */
  costMs = 0;

  constructor(key: string, plan: Plan, answer: Answer) {
    super(key);
    this.plan = plan;
    this.answer = answer;
  }

  has(entry: Entry): boolean {
    return this.answer.rows.has(entry);
  }
}

/** A part of a rule that is the same for all of a query's rows: whether any row of `table` meets `where`. */
export class Gate extends Shared<Watch> {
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
export class Scope extends Shared<Fetched> {
  readonly resource: Published;
  readonly rule: Condition;

  constructor(key: string, resource: Published, rule: Condition) {
    super(key);
    this.resource = resource;
    this.rule = rule;
  }
}

/** One client's fetched keys of one resource. */
export class Fetched implements Holder {
  readonly client: Client;
  readonly scope: Scope;
  /** Whether each key has a row that the client may read. */
  keys = new Map<Entry, boolean>();

  constructor(client: Client, scope: Scope) {
    this.client = client;
    this.scope = scope;
  }

  has(entry: Entry): boolean {
    return this.keys.get(entry) === true;
  }
}

/** The live query that a subscription comes to, for as long as its gates stay as they are. */
export interface Binding {
  query: LiveQuery;
  gates: readonly Gate[];
  /** False while the viewer may not read the topic's subject. */
  admitted: boolean;
}

export interface Watch extends Binding {
  readonly client: Client;
  readonly id: string;
  readonly subscription: Subscription;
}
