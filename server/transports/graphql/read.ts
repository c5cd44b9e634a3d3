// From a selection to queries with includes, and from their results back to nested rows.
import { getArgumentValues, getNamedType, type FieldNode, type GraphQLObjectType } from "graphql";
import { keyText, type Key, type Row } from "../../../shared/keys.ts";
import type { Result } from "../../../shared/protocol.ts";
import type { WireQuery } from "../../../shared/query.ts";
import type { Published } from "../../app/catalog.ts";
import type { Replica } from "../replica.ts";
import { costOfValue } from "./cost.ts";
import { Measures, whereOf } from "./measures.ts";
import { roleOf, selectedIn, type Selected, type FieldArguments } from "./selection.ts";

/** A query or one of its includes, while the selection is still being added to it. */
type QueryPart = FieldArguments & { include: Record<string, QueryPart>; aggregate: FieldArguments };

/** What is selected of the rows at one place in the response. */
interface RowSelection {
  resource: Published;
  /** Which query has these rows' links and aggregates, and under which include path. */
  query: number;
  path: string;
  /** The rows' own fields, once for each alias. */
  values: string[];
  /** The names of their aggregates, once for each alias, and the fields of the document that ask for them. */
  aggregates: string[];
  aggregateNodes: Set<FieldNode>;
  /** The number of fields that the app added, each of which may read any of the row. */
  appFields: number;
  relations: (RowSelection & { id: string })[];
}

/** A relation with its options, as a query includes it. */
interface IncludeStep {
  name: string;
  options: FieldArguments & { aggregate: FieldArguments };
}

/** A nullable argument given as null is one left out. */
export const withoutNulls = (args: FieldArguments): FieldArguments =>
  Object.fromEntries(Object.entries(args).filter(([, value]) => value !== null && value !== undefined));

const signatureOf = (name: string, { where, sort, limit }: FieldArguments): string =>
  JSON.stringify([name, where, sort, limit]);

/** What was read along with each row that a capture has made. */
const extras = new WeakMap<Row, { lists: Map<string, Row[]>; aggregates: Row; aggregateNodes: Set<FieldNode> }>();

/** The related rows that were read along with `row` for one of its fields, if any were. */
export const readWith = (row: Row, key: string, name: string, args: FieldArguments): Row[] | undefined =>
  extras.get(row)?.lists.get(key + signatureOf(name, args));

/** The aggregates that were read along with `row`, if they include those that `nodes` ask for. */
export function aggregatesOf(row: Row, nodes: readonly FieldNode[]): Row | undefined {
  const found = extras.get(row);
  return found && nodes.every((node) => found.aggregateNodes.has(node)) ? found.aggregates : undefined;
}

export interface Captured {
  rows: Row[];
  result: Result;
  cost: number;
  /** All that the response depends on, to tell whether it has changed. */
  shown: unknown[];
}

/** The queries behind one root field, and the way from their results to its value. */
export interface RootRead {
  readonly queries: readonly WireQuery[];
  readonly measures: Measures;
  /** Copies what the response needs, so that no later delta shows in part of it. */
  capture(replica: Replica, results: readonly Result[]): Captured;
}

const byKey = <T>(entries: readonly [Key, T][]) => new Map(entries.map(([key, value]) => [keyText(key), value]));

export class RowsRead implements RootRead {
  /** One, unless aliases ask for a relation with different arguments: a query includes each relation once. */
  readonly queries: (WireQuery & QueryPart)[];
  readonly measures = new Measures();
  readonly #root: RowSelection;

  /** `selections` are the fields selected of the query's rows. With their `type`, `sort` may name its aggregates. */
  constructor(
    resource: Published,
    query: Omit<WireQuery, "resource">,
    selections: Selected[],
    type?: GraphQLObjectType,
  ) {
    const aggregate = { ...query.aggregate };
    const sort = type ? this.measures.sort(aggregate, query.sort, type, selections) : query.sort;
    this.queries = [{ ...query, resource: resource.name, sort, aggregate, include: {} }];
    this.#root = this.#select(resource, selections, []);
  }

  capture(replica: Replica, results: readonly Result[]): Captured {
    const shown: unknown[] = [results[0]!.ids];

    // A row under many parents is built once, and paid for each time.
    const builder = (selection: RowSelection) => {
      const { resource, query, path, values, aggregateNodes, appFields } = selection;
      const built = new Map<string, { row: Row; cost: number }>();
      const aggregatesByRow = byKey(results[query]!.aggregates?.[path] ?? []);
      const below = selection.relations.map((relation) => {
        const links = results[relation.query]!.links?.[relation.path] ?? [];
        shown.push(links);
        return { id: relation.id, build: builder(relation), links: byKey(links) };
      });
      const one = (key: Key) => {
        const text = keyText(key);
        if (built.has(text)) return built.get(text)!;
        const row = { ...replica.get(resource.name, key) };
        const aggregates = aggregatesByRow.get(text) ?? {};
        const lists = new Map<string, Row[]>();
        let cost = appFields;
        for (const name of values) cost += costOfValue(row[name]);
        for (const name of selection.aggregates) cost += costOfValue(aggregates[name]);
        shown.push(appFields > 0 ? row : [...new Set(values)].map((name) => row[name]));
        for (const name of new Set(selection.aggregates)) shown.push(aggregates[name]);
        for (const { id, build, links } of below) {
          const children = build(links.get(text) ?? []);
          lists.set(id, children.rows);
          cost += 1 + children.cost;
        }
        extras.set(row, { lists, aggregates, aggregateNodes });
        return built.set(text, { row, cost }).get(text)!;
      };
      return (keys: readonly Key[]): { rows: Row[]; cost: number } => {
        const items = keys.map(one);
        return { rows: items.map(({ row }) => row), cost: items.reduce((sum, { cost }) => sum + cost, 0) };
      };
    };

    return { ...builder(this.#root)(results[0]!.ids), result: results[0]!, shown };
  }

  #select(resource: Published, selections: Selected[], steps: readonly IncludeStep[]): RowSelection {
    const { query, part } = this.#include(steps);
    const selection: RowSelection = {
      resource,
      query,
      path: steps.map(({ name }) => name).join("."),
      values: [],
      aggregates: [],
      aggregateNodes: new Set(),
      appFields: 0,
      relations: [],
    };
    for (const selected of selections) {
      const { field, nodes } = selected;
      const role = roleOf(field);
      if (role?.is === "value") selection.values.push(role.name);
      else if (role?.is === "relation") selection.relations.push(this.#selectRelation(selected, role, steps));
      else if (role?.is === "aggregate") {
        selection.aggregates.push(...this.measures.collect(part.aggregate, selected));
        for (const node of nodes) selection.aggregateNodes.add(node);
      } else if (field.name === "__typename") selection.values.push(field.name);
      else selection.appFields++;
    }
    return selection;
  }

  #selectRelation(
    { key, field, nodes, scope }: Selected,
    { name, target }: { name: string; target: Published },
    above: readonly IncludeStep[],
  ) {
    const args = withoutNulls(getArgumentValues(field, nodes[0]!, scope.variableValues));
    const type = getNamedType(field.type) as GraphQLObjectType;
    const inner = selectedIn(scope, type, nodes);
    const aggregate = {};
    const sort = this.measures.sort(aggregate, args.sort, type, inner);
    const step = { name, options: { where: whereOf(field, args), sort, limit: args.limit, aggregate } };
    return { id: key + signatureOf(name, args), ...this.#select(target, inner, [...above, step]) };
  }

  /** Puts a path of relations into the first query that has none of them with other arguments. */
  #include(steps: readonly IncludeStep[]): { query: number; part: QueryPart } {
    const fits = ({ include }: QueryPart, [step, ...rest]: readonly IncludeStep[]): boolean => {
      if (!step || !Object.hasOwn(include, step.name)) return true;
      const there = include[step.name]!;
      return signatureOf(step.name, there) === signatureOf(step.name, step.options) && fits(there, rest);
    };
    let query = this.queries.findIndex((each) => fits(each, steps));
    if (query === -1) {
      query = this.queries.length;
      this.queries.push({ ...this.queries[0]!, include: {} });
    }
    let part: QueryPart = this.queries[query]!;
    for (const { name, options } of steps) {
      if (!Object.hasOwn(part.include, name))
        part.include[name] = { ...options, aggregate: { ...options.aggregate }, include: {} };
      part = part.include[name]!;
    }
    return { query, part };
  }
}
