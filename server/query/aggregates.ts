// From a query's `aggregate` to what the database is asked.
import { aggregateOptions, type WireQuery } from "../../shared/query.ts";
import type { Published } from "../app/catalog.ts";
import type { Aggregate, Join, Measure } from "../database/read/aggregates.ts";
import { and, conditionKey, type Condition } from "../database/read/condition.ts";
import type { Column, Relation } from "../database/schema/model.ts";
import { ReplenishError } from "../../shared/errors.ts";
import { clip, mistake, parse } from "./mistakes.ts";

const KINDS = ["count", "sum", "avg", "min", "max"] as const;
const NUMBERS: readonly Column["kind"][] = ["integer", "float", "decimal"];
const ORDERED: readonly Column["kind"][] = [...NUMBERS, "time", "date", "text"];
const GROUPED: readonly Column["kind"][] = [...ORDERED, "boolean", "uuid", "enum", "any"];
const NAME = /^[\p{L}_$][\p{L}\p{N}_$]{0,63}$/u;

/** What resolving an aggregate needs from the planner of its query. */
export interface AggregatePlanning {
  /** How many relations a path may cross. */
  readonly depth: number;
  countTerm(path: string): void;
  filter(resource: Published, where: unknown, path: string): Condition;
  /** Which of the rows that a relation leads to the viewer may read, given that they may read the parent. */
  readable(parent: Published, relation: Relation, target: Published): Condition;
}

export const joinsKey = (path: readonly Join[]): string =>
  path.map(({ hop, where }) => `@${hop.id}(${conditionKey(where)})`).join("");

/** Equal for aggregates that always give the same values under the same name. */
export const aggregateKey = ({ name, measure, path, where }: Aggregate): string =>
  `${name}=${measure.kind}${measure.column?.index ?? ""}${joinsKey(path)} ${conditionKey(where)}`;

function checkColumn(column: Column, kinds: readonly Column["kind"][], at: string, problem: string): void {
  // The database has the stored values, which a transformer may be there to hide.
  if (column.transformer)
    throw mistake(at, `"${column.name}" has a transformer, so the database cannot add it up or group by it`);
  if (!fits(column, kinds)) throw mistake(at, `"${column.name}" ${problem}`);
}

const fits = (column: Column, kinds: readonly Column["kind"][]): boolean =>
  !column.transformer && !column.array && kinds.includes(column.kind);

export const canGroupBy = (column: Column): boolean => fits(column, GROUPED);
export const canMeasure = (kind: "sum" | "avg" | "min" | "max", column: Column): boolean =>
  fits(column, kind === "sum" || kind === "avg" ? NUMBERS : ORDERED);

export const checkGroupable = (column: Column, at: string): void =>
  checkColumn(column, GROUPED, at, "is of a type that cannot be grouped by");

/** Follows `entries.minutes` to the minutes, or `comments` to the comments. */
function follow(planning: AggregatePlanning, start: Published, text: string, wantsField: boolean, at: string) {
  const path: Join[] = [];
  let resource = start;
  for (let rest: string | undefined = text, crossed = 0; rest !== undefined; crossed++) {
    const column = wantsField ? resource.fields.get(rest) : undefined;
    if (column) return { path, resource, column };
    const dot: number = rest.indexOf(".");
    const name = dot === -1 ? rest : rest.slice(0, dot);
    const found = wantsField && dot === -1 ? undefined : resource.relations.get(name);
    if (!found)
      throw mistake(at, `${resource.name} has no ${wantsField && dot === -1 ? "field" : "relation"} "${clip(name)}"`);
    if (crossed >= planning.depth)
      throw new ReplenishError("too_large", `${at}: an aggregate may cross ${planning.depth} relations`);
    const { relation, target } = found;
    const readable = planning.readable(resource, relation, target);
    relation.hops.forEach((hop, i) => path.push({ hop, where: i < relation.hops.length - 1 || readable }));
    resource = target;
    rest = dot === -1 ? undefined : rest.slice(dot + 1);
  }
  return { path, resource, column: undefined };
}

function resolveAggregate(
  planning: AggregatePlanning,
  start: Published,
  name: string,
  given: unknown,
  at: string,
): Aggregate {
  const options = parse(aggregateOptions, given, at);
  const [kind, second] = KINDS.filter((each) => options[each] !== undefined);
  if (!kind || second) throw mistake(at, `expected one of ${KINDS.join(", ")}`);
  const text = options[kind]!;
  const { path, resource, column } =
    text === true
      ? { path: [], resource: start, column: undefined }
      : follow(planning, start, text, kind !== "count", `${at}.${kind}`);
  if (kind === "sum" || kind === "avg") checkColumn(column!, NUMBERS, `${at}.${kind}`, "is not a number");
  else if (kind !== "count") checkColumn(column!, ORDERED, `${at}.${kind}`, "is not a number, a time or text");

  const measure = { kind, column } as Measure;
  const filter = options.where ? planning.filter(resource, options.where, `${at}.where`) : true;
  const last = path.pop();
  if (!last) return { name, measure, path, where: filter };
  return { name, measure, path: [...path, { hop: last.hop, where: and(last.where, filter) }], where: true };
}

/**
 * The aggregates of each row of `resource`, or with `groupBy` of all its rows together. Their names must differ from
 * those that they will stand beside.
 */
export function resolveAggregates(
  planning: AggregatePlanning,
  resource: Published,
  given: WireQuery["aggregate"] = {},
  path: string,
  groupBy?: readonly string[],
): Aggregate[] {
  const taken = groupBy ?? [
    ...resource.fields.keys(),
    ...resource.computed.map(([name]) => name),
    ...resource.relations.keys(),
  ];
  return Object.entries(given).flatMap(([name, options]) => {
    const at = `${path}.${clip(name)}`;
    planning.countTerm(at);
    if (options === undefined) return [];
    if (!NAME.test(name) || name === "__proto__")
      throw mistake(at, "a name must be a word of at most 64 letters and digits");
    if (taken.includes(name))
      throw mistake(at, `the name is that of a field${groupBy ? " in `group_by`" : " or relation"}`);
    const aggregate = resolveAggregate(planning, resource, name, options, at);
    if (!groupBy && aggregate.path.length === 0)
      throw mistake(
        at,
        'a row\'s aggregate is over one of its relations, as in {count: "comments"}. For all rows, use `totals`',
      );
    return [aggregate];
  });
}

/** A made-up column by which a sort can name an aggregate. Aggregates are sorted as doubles. */
export function sortColumnOf({ name, measure }: Aggregate, at: string): Column {
  if (measure.column?.kind === "text") throw mistake(at, "the least or greatest of a text field cannot be sorted by");
  const nullable = measure.kind !== "count" && measure.kind !== "sum";
  return { name, kind: "float", sqlType: "double precision", index: -1, nullable, exact: true } as Column;
}
