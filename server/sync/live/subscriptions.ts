import type { Catalog, Published } from "../../app/catalog.ts";
import { and, conditionKey, equal, type Condition } from "../../database/read/condition.ts";
import type { Table } from "../../database/schema/model.ts";
import type { Snapshot } from "../../database/read/snapshot.ts";
import type { Limits } from "../../limits.ts";
import { tupleOf } from "../../query/keys.ts";
import { specialize } from "../../query/equality-constraints.ts";
import { planKey, planQuery, type Plan } from "../../query/plan.ts";
import type { WatchTarget } from "../../query/topics.ts";
import { answer, dependenciesOfAnswer, type Answer } from "./run-query.ts";
import { DependencyIndex } from "../invalidation/dependency-index.ts";
import { flattenString } from "../cache/flatten-string.ts";
import {
  FetchedKeys,
  RuleCheck,
  LiveQuery,
  RuleScope,
  type Binding,
  type Dependent,
  type Subscriber,
  type Watch,
} from "./subscribers.ts";
import { anchorOn, dependenciesOf, type Dependency } from "../invalidation/dependencies.ts";
import type { CachedRow, RowCache } from "../cache/row-cache.ts";

/** Who holds what. It makes, shares and drops the live queries, gates and scopes, and keeps their index true. */
export class Subscriptions {
  readonly dependencyIndex = new DependencyIndex<Dependent>();
  readonly rows: RowCache;
  readonly catalog: Catalog;
  readonly limits: Limits;
  /** Called when a topic's watch gains or loses the right to be there. */
  onAdmission = (_watch: Watch, _admitted: boolean): void => {};
  watches = 0;
  liveQueries = 0;
  readonly #shared = new Map<string, Dependent>();
  #unused: Dependent[] = [];

  constructor(catalog: Catalog, limits: Limits, rows: RowCache) {
    this.catalog = catalog;
    this.limits = limits;
    this.rows = rows;
  }

  /** Finds or makes what a subscription needs. Its rows may not be loaded yet. `flipped` gates count as already flipped. */
  async bind(
    client: Subscriber,
    target: WatchTarget,
    snapshot: Snapshot,
    flipped?: ReadonlySet<RuleCheck>,
  ): Promise<Binding> {
    const { catalog, limits } = this;
    const { query, topic, subject } = target;
    const plan = planQuery(
      { catalog, limits, ruleOf: (resource) => client.ruleOf(resource) },
      query,
      topic !== undefined,
    );
    const ruleChecks: RuleCheck[] = [];
    const ask = async (table: Table, where: Condition) => {
      if (where === false) return false;
      const check = await this.#check(table, where, snapshot);
      if (!ruleChecks.includes(check)) ruleChecks.push(check);
      return flipped?.has(check) ? !check.open : check.open;
    };
    const table = subject?.resource.table;
    const admitted =
      !table || (await ask(table, and(equal(table.key, tupleOf(subject.key)), client.ruleOf(subject.resource))));
    const rule = admitted && (await specialize(plan.resource.table, client.ruleOf(plan.resource), plan.where, ask));
    return {
      query: await this.#liveQuery({ ...plan, where: and(plan.where, rule) }, snapshot),
      ruleChecks: ruleChecks.slice(),
      admitted,
    };
  }

  watch(client: Subscriber, target: WatchTarget, binding: Binding): Watch {
    const watch: Watch = { client, id: watchId(client, target), target, ...binding };
    client.watches.set(watch.id, watch);
    this.watches++;
    this.#attach(watch);
    if (target.topic !== undefined && watch.admitted) this.onAdmission(watch, true);
    return watch;
  }

  rebind(watch: Watch, binding: Binding): void {
    const changed = watch.admitted !== binding.admitted;
    this.#detach(watch);
    this.#attach(Object.assign(watch, binding));
    if (changed) this.onAdmission(watch, watch.admitted);
  }

  unwatch(watch: Watch): void {
    watch.client.watches.delete(watch.id);
    this.watches--;
    this.#detach(watch);
    if (watch.target.topic !== undefined && watch.admitted) this.onAdmission(watch, false);
  }

  /** Gives a live query its new answer, and says which rows entered (true) and left (false). */
  update(query: LiveQuery, next: Answer): Map<CachedRow, boolean> {
    const previous = query.answer;
    const moved = difference(previous.rows, next.rows);
    for (const [entry, entered] of moved) {
      if (entered) entry.hold(query);
      else this.rows.release(entry, query);
    }
    query.answer = next;
    if (next.below.length > 0 || next.partial !== previous.partial)
      this.#register(query, dependenciesOfAnswer(query.plan, next));
    next.below = [];
    return moved;
  }

  fetched(client: Subscriber, resource: Published): FetchedKeys {
    let fetched = client.fetched.find((each) => each.scope.resource === resource);
    if (!fetched) {
      const rule = client.ruleOf(resource);
      const key = `scope ${conditionKey(rule)} ${resource.name}`;
      const { table } = resource;
      const dependencies = () =>
        typeof rule === "boolean" ? [] : dependenciesOf(table, { anchor: table.key }, [], { where: rule });
      const scope =
        (this.#shared.get(key) as RuleScope | undefined) ??
        this.#share(new RuleScope(key, resource, rule), dependencies());
      client.fetched.push((fetched = new FetchedKeys(client, scope)));
      scope.users.add(fetched);
    }
    return fetched;
  }

  hold(fetched: FetchedKeys, entry: CachedRow, readable: boolean): void {
    // Such a key can never give a row, and the database has not been asked whether it can even take it.
    if (fetched.scope.rule === false) return;
    const { keys } = fetched;
    if (keys.size < keys.set(entry, readable).size) entry.hold(fetched);
  }

  /** Says whether the client had the row by it. */
  release(fetched: FetchedKeys, entry: CachedRow): boolean {
    const had = fetched.has(entry);
    if (fetched.keys.delete(entry)) this.rows.release(entry, fetched);
    return had;
  }

  releaseAll(client: Subscriber): void {
    for (const watch of client.watches.values()) this.unwatch(watch);
    for (const fetched of client.fetched.splice(0)) {
      for (const entry of fetched.keys.keys()) this.rows.release(entry, fetched);
      fetched.scope.users.delete(fetched);
      this.#unused.push(fetched.scope);
    }
  }

  /** Drops what nobody uses. The pump calls it at the end of each turn, failed or not. */
  sweep(): void {
    for (const shared of this.#unused) {
      if (shared.users.size > 0 || !this.#shared.delete(shared.key)) continue;
      this.dependencyIndex.remove(shared, shared.registration);
      if (!(shared instanceof LiveQuery)) continue;
      this.liveQueries--;
      for (const entry of shared.answer.rows) this.rows.release(entry, shared);
    }
    this.#unused = [];
    this.rows.sweep();
  }

  async #check(table: Table, where: Condition, snapshot: Snapshot): Promise<RuleCheck> {
    const key = flattenString(`check ${table.id} ${conditionKey(where)}`);
    const known = this.#shared.get(key) as RuleCheck | undefined;
    if (known) return known;
    const check = new RuleCheck(key, table, where, await snapshot.exists(table, where));
    return this.#share(check, dependenciesOf(table, anchorOn(table, where), [], { where }));
  }

  async #liveQuery(plan: Plan, snapshot: Snapshot): Promise<LiveQuery> {
    const key = planKey(plan);
    const known = this.#shared.get(key) as LiveQuery | undefined;
    if (known) return known;
    const query = new LiveQuery(key, plan, await answer(plan, snapshot, this.rows, this.limits));
    for (const entry of query.answer.rows) entry.hold(query);
    this.liveQueries++;
    this.#share(query, dependenciesOfAnswer(plan, query.answer));
    query.answer.below = [];
    return query;
  }

  #share<D extends Dependent>(dependent: D, dependencies: readonly Dependency[]): D {
    this.#shared.set(dependent.key, dependent);
    this.#unused.push(dependent);
    this.#register(dependent, dependencies);
    return dependent;
  }

  #register(dependent: Dependent, dependencies: readonly Dependency[]): void {
    this.dependencyIndex.remove(dependent, dependent.registration);
    dependent.registration = this.dependencyIndex.add(dependent, dependencies);
  }

  #attach(watch: Watch): void {
    for (const shared of [watch.query, ...watch.ruleChecks]) shared.users.add(watch);
  }

  #detach(watch: Watch): void {
    for (const shared of [watch.query, ...watch.ruleChecks]) {
      shared.users.delete(watch);
      if (shared.users.size === 0) this.#unused.push(shared);
    }
  }
}

export function difference(before: ReadonlySet<CachedRow>, after: ReadonlySet<CachedRow>): Map<CachedRow, boolean> {
  const moved = new Map<CachedRow, boolean>();
  for (const entry of after) if (!before.has(entry)) moved.set(entry, true);
  for (const entry of before) if (!after.has(entry)) moved.set(entry, false);
  return moved;
}

/** From the query, not from a counter, so that clients with the same watch get the same bytes. */
function watchId(client: Subscriber, { query, topic }: WatchTarget): string {
  const text = topic ?? JSON.stringify(query);
  let hash = 0;
  for (let i = 0; i < text.length; i++) hash = (Math.imul(hash, 31) + text.charCodeAt(i)) & 0xff_ffff;
  while (client.watches.has(`w${hash.toString(36)}`)) hash++;
  return `w${hash.toString(36)}`;
}
