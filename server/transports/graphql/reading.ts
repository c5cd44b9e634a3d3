// From a selection to queries with includes, and from their results back to nested rows.
import { getArgumentValues, getNamedType, type GraphQLObjectType } from "graphql";
import { keyText, type Key, type Row } from "../../../shared/keys.ts";
import type { Result } from "../../../shared/protocol.ts";
import type { WireQuery } from "../../../shared/query.ts";
import type { Published } from "../../app/catalog.ts";
import type { Replica } from "../replica.ts";
import { costOfValue } from "./cost.ts";
import { roleOf, selectedIn, type Selected } from "./selection.ts";

type Args = Record<string, unknown>;
type IncludeSelection = Record<string, Args & { include: IncludeSelection }>;

/** What is selected of the rows at one place in the response. */
interface Shape {
  resource: Published;
  /** Once for each alias. */
  values: string[];
  /** Fields that the app added, which may read any of the row. */
  foreign: number;
  branches: Branch[];
}

interface Branch extends Shape {
  key: string;
  signature: string;
  /** Which query has its links, and under which path. */
  query: number;
  path: string;
}

interface ReadingStep {
  name: string;
  args: Args;
}

/** A nullable argument given as null is one left out. */
export const stated = (args: Args): Args =>
  Object.fromEntries(Object.entries(args).filter(([, value]) => value !== null && value !== undefined));

const signatureOf = ({ name, args }: ReadingStep): string => JSON.stringify([name, args.sort, args.limit]);

const related = new WeakMap<Row, Map<string, Row[]>>();

/** The rows that were read along with `row` for one of its fields, if any were. */
export const readWith = (row: Row, key: string, name: string, args: Args): Row[] | undefined =>
  related.get(row)?.get(key + signatureOf({ name, args }));

export interface Captured {
  rows: Row[];
  result: Result;
  cost: number;
  /** All that the response depends on, to tell whether it has changed. */
  shown: unknown[];
}

export class Reading {
  /** One, unless aliases ask for a relation with different arguments: a query includes each relation once. */
  readonly queries: (WireQuery & { include: IncludeSelection })[];
  readonly #shape: Shape;

  /** `selections` are the fields selected of the query's rows. */
  constructor(resource: Published, query: Omit<WireQuery, "resource">, selections: Selected[]) {
    this.queries = [{ ...query, resource: resource.name, include: {} }];
    this.#shape = this.#shapeOf(resource, selections, []);
  }

  /** Copies the rows out of the replica, so that no later delta shows in part of a response. */
  capture(replica: Replica, results: readonly Result[]): Captured {
    const shown: unknown[] = [results[0]!.ids];

    // A row under many parents is built once, and paid for each time.
    const builder = ({ resource, values, foreign, branches }: Shape) => {
      const built = new Map<string, { row: Row; cost: number }>();
      const below = branches.map((branch) => {
        const links = results[branch.query]!.links?.[branch.path] ?? [];
        shown.push(links);
        return { branch, build: builder(branch), links: new Map(links.map(([key, keys]) => [keyText(key), keys])) };
      });
      const one = (key: Key) => {
        const text = keyText(key);
        if (built.has(text)) return built.get(text)!;
        const row = { ...replica.get(resource.name, key) };
        const lists = new Map<string, Row[]>();
        let cost = foreign;
        for (const name of values) cost += costOfValue(row[name]);
        shown.push(foreign > 0 ? row : [...new Set(values)].map((name) => row[name]));
        for (const { branch, build, links } of below) {
          const children = build(links.get(text) ?? []);
          lists.set(branch.key + branch.signature, children.rows);
          cost += 1 + children.cost;
        }
        related.set(row, lists);
        return built.set(text, { row, cost }).get(text)!;
      };
      return (keys: readonly Key[]): { rows: Row[]; cost: number } => {
        const items = keys.map(one);
        return { rows: items.map(({ row }) => row), cost: items.reduce((sum, { cost }) => sum + cost, 0) };
      };
    };

    return { ...builder(this.#shape)(results[0]!.ids), result: results[0]!, shown };
  }

  #shapeOf(resource: Published, selections: Selected[], above: readonly ReadingStep[]): Shape {
    const shape: Shape = { resource, values: [], foreign: 0, branches: [] };
    for (const { key, field, nodes, scope } of selections) {
      const role = roleOf(field);
      if (role?.is === "value" || field.name === "__typename")
        shape.values.push(role?.is === "value" ? role.name : field.name);
      else if (role?.is !== "relation") shape.foreign++;
      else {
        const step = { name: role.name, args: stated(getArgumentValues(field, nodes[0]!, scope.variableValues)) };
        const steps = [...above, step];
        const inner = selectedIn(scope, getNamedType(field.type) as GraphQLObjectType, nodes);
        shape.branches.push({
          key,
          signature: signatureOf(step),
          query: this.#include(steps),
          path: steps.map(({ name }) => name).join("."),
          ...this.#shapeOf(role.target, inner, steps),
        });
      }
    }
    return shape;
  }

  /** Puts a path of relations into the first query that has none of them with other arguments. */
  #include(steps: readonly ReadingStep[]): number {
    const fits = (include: IncludeSelection, [step, ...rest]: readonly ReadingStep[]): boolean => {
      if (!step || !Object.hasOwn(include, step.name)) return true;
      const there = include[step.name]!;
      return signatureOf({ name: step.name, args: there }) === signatureOf(step) && fits(there.include, rest);
    };
    let index = this.queries.findIndex(({ include }) => fits(include, steps));
    if (index === -1) index = this.queries.push({ ...this.queries[0]!, include: {} }) - 1;
    let { include } = this.queries[index]!;
    for (const { name, args } of steps) {
      if (!Object.hasOwn(include, name)) include[name] = { ...args, include: {} };
      ({ include } = include[name]!);
    }
    return index;
  }
}
