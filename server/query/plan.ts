// From a client's query to what the database is asked, under one viewer's rules.
import { ReplenishError } from "../../shared/errors.ts";
import { includeOptions, type WireQuery } from "../../shared/query.ts";
import type { Catalog, Published } from "../app/catalog.ts";
import { and, conditionKey, conjuncts, or, type Condition, type Order } from "../database/read/condition.ts";
import type { Relation } from "../database/schema/model.ts";
import type { Tuple } from "../database/read/snapshot.ts";
import { isComparable } from "../database/schema/values.ts";
import type { Limits } from "../limits.ts";
import { publishedNames, resolveFilter, type FilterBounds } from "./filter.ts";
import { resourceNamed } from "./keys.ts";
import { decodeKeyset } from "./keyset.ts";
import { clip, mistake, parse } from "./mistakes.ts";

const DEFAULT_PER_PAGE = 10;
const MAX_WORDS = 16;

export interface PlanNode {
  resource: Published;
  where: Condition;
  order: readonly Order[];
  includes: readonly IncludePlan[];
}

export interface IncludePlan extends PlanNode {
  relation: Relation;
  /** Per parent. */
  limit: number | undefined;
}

type Paging =
  | { kind: "all" }
  | { kind: "page"; page: number; perPage: number }
  | { kind: "keyset"; limit: number; after: Tuple | undefined };

export interface Plan extends PlanNode {
  paging: Paging;
}

interface Planning {
  catalog: Catalog;
  limits: Limits;
  ruleOf: (resource: Published) => Condition;
}

/** Equal for plans that always give the same result. */
export function planKey(plan: Plan): string {
  const orderKey = ({ path, column, descending }: Order) =>
    `${descending ? "-" : ""}${path.map(({ hop, where }) => `@${hop.id}(${conditionKey(where)})`).join("")}${column.index}`;
  const nodeKey = ({ resource, where, order, includes }: PlanNode): unknown[] => [
    resource.name,
    conditionKey(where),
    order.map(orderKey),
    ...includes.map((include) => [include.relation.name, include.limit, ...nodeKey(include)]),
  ];
  return JSON.stringify([Object.values(plan.paging), ...nodeKey(plan)]);
}

/**
 * Whether a parent that meets `parentRule` can only have children that meet `childRule`, because one rule is
 * "the other's rule holds across this relation". Leaving such a rule out lets viewers share a query.
 */
function implies(
  parent: Published,
  parentRule: Condition,
  { hops: [hop, junction], many }: Relation,
  childRule: Condition,
): boolean {
  if (junction || typeof childRule === "boolean") return false;
  const same = (a: readonly unknown[], b: readonly unknown[]) =>
    a.length === b.length && a.every((item, i) => item === b[i]);
  if (childRule.op === "exists" && childRule.hop.table === parent.table) {
    const back = same(childRule.hop.from, hop.to) && same(childRule.hop.to, hop.from);
    if (back && conditionKey(childRule.where) === conditionKey(parentRule)) return true;
  }
  const unique = !many && same(hop.to, hop.table.key);
  const wanted = conditionKey({ op: "exists", hop, where: childRule });
  return unique && conjuncts(parentRule).some((part) => conditionKey(part) === wanted);
}

class Planner {
  readonly #planning: Planning;
  readonly #bounds: FilterBounds;

  constructor(planning: Planning) {
    const { limits } = (this.#planning = planning);
    let terms = 0;
    this.#bounds = {
      depth: limits.whereDepth,
      listLength: limits.finders,
      count(path) {
        if (++terms > limits.queryTerms)
          throw new ReplenishError("too_large", `${path}: a query may have ${limits.queryTerms} terms`);
      },
    };
  }

  plan(query: WireQuery, unpaged: boolean): Plan {
    const { catalog, ruleOf } = this.#planning;
    const resource = resourceNamed(catalog, query.resource);
    const filter = query.where
      ? resolveFilter(query.where, publishedNames(resource, ruleOf), "where", this.#bounds)
      : true;
    const order = this.#order(resource, query.sort, "sort");
    return {
      resource,
      where: and(filter, this.#search(resource, query.search?.trim() ?? "")),
      order,
      includes: this.#includes(resource, query.include, "include", 1),
      paging: this.#paging(resource, query, order, unpaged),
    };
  }

  #search(resource: Published, text: string): Condition {
    if (text === "") return true;
    const { search } = resource.declaration;
    if (search === false) throw mistake("search", `${resource.name} cannot be searched`);
    const names = publishedNames(resource, this.#planning.ruleOf);
    const resolve = (filter: unknown) => resolveFilter(filter, names, "search", { ...this.#bounds, count() {} });
    const words = [...new Set(text.split(/\s+/))];
    if (words.length > MAX_WORDS) throw new ReplenishError("too_large", `search: at most ${MAX_WORDS} words`);
    if (typeof search === "function") return resolve(search(text));
    const textual = [...resource.fields.values()].filter(
      (column) => column.kind === "text" && !column.array && !column.transformer,
    );
    const fields = search ?? textual.map((column) => column.name);
    return and(...words.map((word) => or(...fields.map((field) => resolve({ [field]: { contains: word } })))));
  }

  #order(resource: Published, sort: readonly string[] | undefined = [], path: string): Order[] {
    const { sorts = {} } = resource.declaration;
    if (sorts === false && sort.length > 0) throw mistake(path, `${resource.name} cannot be sorted`);
    const order = sort.flatMap((term, i) => {
      const name = term.replace(/^-/, "");
      const named = sorts && Object.hasOwn(sorts, name) ? sorts[name] : undefined;
      if (!named) return [this.#sortField(resource, term, `${path}[${i}]`)];
      const fields = named.map((each) => this.#sortField(resource, each, `${path}[${i}]`));
      return term === name ? fields : fields.map((field) => ({ ...field, descending: !field.descending }));
    });
    const rest = resource.table.key.filter(
      (column) => !order.some((each) => each.column === column && each.path.length === 0),
    );
    return [...order, ...rest.map((column) => ({ path: [], column, descending: false }))];
  }

  #sortField(start: Published, term: string, at: string): Order {
    const { limits, ruleOf } = this.#planning;
    this.#bounds.count(at);
    const descending = term.startsWith("-") && !start.fields.has(term);
    const path: Order["path"][number][] = [];
    for (let resource = start, rest = descending ? term.slice(1) : term; ;) {
      const column = resource.fields.get(rest);
      if (column && !isComparable(column)) throw mistake(at, "an array or JSON field cannot be sorted by");
      if (column) return { path, column, descending };
      const dot = rest.indexOf(".");
      const found = dot === -1 ? undefined : resource.relations.get(rest.slice(0, dot));
      if (!found) throw mistake(at, `${resource.name} has no field "${clip(rest)}" to sort by`);
      if (found.relation.many)
        throw mistake(at, `"${found.relation.name}" is a to-many relation, which cannot be sorted by`);
      if (path.length >= limits.includeDepth)
        throw new ReplenishError("too_large", `${at}: a sort may cross ${limits.includeDepth} relations`);
      path.push({ hop: found.relation.hops[0], where: ruleOf(found.target) });
      [resource, rest] = [found.target, rest.slice(dot + 1)];
    }
  }

  #includes(parent: Published, include: WireQuery["include"] = {}, path: string, depth: number): IncludePlan[] {
    const { limits, ruleOf } = this.#planning;
    return Object.entries(include).flatMap(([name, given]) => {
      const at = `${path}.${clip(name)}`;
      this.#bounds.count(at);
      const found = parent.relations.get(name);
      if (!found) throw mistake(at, `${parent.name} has no such relation to include`);
      if (given === false || given === undefined) return [];
      if (depth > limits.includeDepth)
        throw new ReplenishError("too_large", `${at}: includes may nest ${limits.includeDepth} deep`);
      const { relation, target } = found;
      const options = given === true ? {} : parse(includeOptions, given, at);
      this.#checkSize(options.limit, `${at}.limit`);
      const rule = ruleOf(target);
      return {
        relation,
        resource: target,
        where: implies(parent, ruleOf(parent), relation, rule) || rule,
        order: this.#order(target, options.sort, `${at}.sort`),
        limit: options.limit,
        includes: this.#includes(target, options.include, `${at}.include`, depth + 1),
      };
    });
  }

  #checkSize(size: number | undefined, path: string): void {
    const most = this.#planning.limits.pageSize;
    if (size !== undefined && size > most) throw new ReplenishError("too_large", `${path}: at most ${most}`);
  }

  #paging(resource: Published, query: WireQuery, order: readonly Order[], unpaged: boolean): Paging {
    const { page, per_page, limit, after } = query;
    const asked = (["page", "per_page", "limit", "after"] as const).find((name) => query[name] !== undefined);
    const { perPage = DEFAULT_PER_PAGE } = resource.declaration;
    if (asked === undefined && (unpaged || perPage === false)) return { kind: "all" };
    if (perPage === false) throw mistake(asked!, `${resource.name} is not paged`);
    this.#checkSize(per_page, "per_page");
    this.#checkSize(limit, "limit");
    if (limit === undefined) {
      if (after !== undefined) throw mistake("after", "it needs a `limit`");
      return { kind: "page", page: page ?? 1, perPage: per_page ?? perPage };
    }
    if (page !== undefined || per_page !== undefined)
      throw mistake("limit", "use either `limit` and `after`, or `page` and `per_page`");
    return { kind: "keyset", limit, after: after === undefined ? undefined : decodeKeyset(order, after) };
  }
}

/** The plan's own `where` leaves out the rule of its resource. An `unpaged` query that names no page gives every row. */
export function planQuery(planning: Planning, query: WireQuery, unpaged = false): Plan {
  return new Planner(planning).plan(query, unpaged);
}
