// Refuses an operation that is too deep or too complex, from its text and variables alone.
import {
  getArgumentValues,
  getNamedType,
  getNullableType,
  getOperationAST,
  getVariableValues,
  isCompositeType,
  isListType,
  Kind,
  type ExecutionArgs,
  type GraphQLCompositeType,
} from "graphql";
import { ReplenishError } from "../../../shared/errors.ts";
import type { Limits } from "../../limits.ts";
import { roleOf, selectedIn, type Field, type SelectionScope } from "./selection.ts";

export interface GraphQLLimits {
  /** The names, values and punctuation in one document. Default 1,000. */
  tokens: number;
  /** How deeply fields may nest. Default 10. */
  depth: number;
  /** 1 for each value in a result, and 100 for each root field, relation or aggregate. Default 100,000. */
  complexity: number;
}

/** The length assumed of a list that names none. */
const ASSUMED_ROWS = 10;
/** What a field costs, once, for going to the database. */
const QUERY_COST = 100;
const CHARACTERS_PER_POINT = 500;

/** Aliases can repeat a long value many times, so length counts. */
export function costOfValue(value: unknown): number {
  const text = typeof value === "object" ? JSON.stringify(value) : value;
  return 1 + (typeof text === "string" ? Math.floor(text.length / CHARACTERS_PER_POINT) : 0);
}

export const tooComplex = ({ complexity }: GraphQLLimits): ReplenishError =>
  new ReplenishError("too_large", `an operation's complexity may be ${complexity}: ask for fewer rows or fields`);

function rowsOf(field: Field, args: Record<string, unknown>, pageRows: number): number {
  const role = roleOf(field);
  if (role?.is === "rows") return pageRows;
  if (role?.is !== "page" && !isListType(getNullableType(field.type))) return 1;
  if (role?.is === "totals" && !(args.group_by as string[] | null)?.length) return 1;
  const perPage = role?.is === "list" || role?.is === "page" ? role.target.declaration.perPage : undefined;
  const named = args.limit ?? args.per_page ?? perPage;
  return typeof named === "number" ? Math.max(1, named) : ASSUMED_ROWS;
}

/** Each root, relation and aggregate goes to the database. So does each sort term that has the form of an aggregate. */
function queriesOf(field: Field, { sort }: Record<string, unknown>): number {
  const role = roleOf(field);
  if (role?.is === "measure") return isCompositeType(getNamedType(field.type)) ? 0 : 1;
  if (!role || !("target" in role)) return 0;
  return 1 + ((sort ?? []) as string[]).filter((term) => /\.(count$|(sum|avg|min|max)\.)/.test(term)).length;
}

interface CostPlace {
  /** How often each field here is resolved. */
  times: number;
  pageRows: number;
  depth: number;
  relations: number;
}

/** Throws if the operation is over a limit. An invalid one passes, so that execution reports what is wrong with it. */
export function checkCost(args: ExecutionArgs, bounds: GraphQLLimits, { includeDepth }: Limits): void {
  const { schema, document } = args;
  const operation = getOperationAST(document, args.operationName);
  const root = operation && schema.getRootType(operation.operation);
  if (!root) return;
  const { coerced } = getVariableValues(schema, operation.variableDefinitions ?? [], args.variableValues ?? {}, {
    maxErrors: 1,
  });
  if (!coerced) return;
  const fragments = document.definitions.filter((node) => node.kind === Kind.FRAGMENT_DEFINITION);
  const scope: SelectionScope = {
    schema,
    variableValues: coerced,
    fragments: Object.fromEntries(fragments.map((node) => [node.name.value, node])),
  };
  let cost = 0;

  // It stops at the bound, so fragments that multiply cannot make the count itself slow.
  function visit(type: GraphQLCompositeType, parents: Parameters<typeof selectedIn>[2], place: CostPlace): void {
    for (const { field, nodes } of selectedIn(scope, type, parents)) {
      const role = roleOf(field);
      const given = getArgumentValues(field, nodes[0]!, coerced);
      const relations = role?.is === "relation" ? place.relations + 1 : 0;
      cost += place.times + nodes.length - 1;
      if (field.args.length > 0) cost += costOfValue(given) - 1;
      cost += QUERY_COST * queriesOf(field, given);
      if (cost > bounds.complexity) throw tooComplex(bounds);
      if (place.depth > bounds.depth)
        throw new ReplenishError("too_large", `an operation's depth may be ${bounds.depth} fields`);
      if (relations > includeDepth)
        throw new ReplenishError("too_large", `an operation's depth may be ${includeDepth} relations`);

      const inner = getNamedType(field.type);
      if (!isCompositeType(inner)) continue;
      const rows = rowsOf(field, given, place.pageRows);
      visit(inner, nodes, {
        times: role?.is === "page" ? place.times : place.times * rows,
        pageRows: rows,
        // Every tool's introspection query is deep, and validation has a rule of its own for those.
        depth: field.name.startsWith("__") ? -Infinity : place.depth + 1,
        relations,
      });
    }
  }

  visit(root, [operation], { times: 1, pageRows: 1, depth: 1, relations: 0 });
}
