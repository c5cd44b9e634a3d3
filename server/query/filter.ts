// From the `where` language to a Condition.
import { ReplenishError } from "../../shared/errors.ts";
import type { Scalar } from "../../shared/keys.ts";
import type { Published } from "../app/catalog.ts";
import { alive, and, exists, not, or, type Condition } from "../database/read/condition.ts";
import type { Column, Relation, Table } from "../database/schema/model.ts";
import { accept, expected, isComparable } from "../database/schema/values.ts";
import { clip, mistake } from "./mistakes.ts";

const MAX_PATTERN = 200;
const COMPARISONS = new Set(["eq", "ne", "lt", "lte", "gt", "gte"]);

/** The names that a filter may use at one place in it. */
export interface FilterNames {
  /** What the place is called, for messages. */
  title: string;
  column(name: string): Column | undefined;
  /** A relation, the names beyond it, and which related rows count. */
  relation(name: string): { relation: Relation; names: FilterNames; visible: Condition } | undefined;
}

/** A rule sees every column and relation, and every related row. */
export function tableNames(table: Table): FilterNames {
  return {
    title: table.name,
    column: (name) => table.columns.find((column) => column.name === name),
    relation(name) {
      const relation = table.relations.get(name);
      return relation && { relation, names: tableNames(relation.target), visible: alive(relation.target) };
    },
  };
}

/** A query sees what is published, and related rows through their own rule. */
export function publishedNames(resource: Published, ruleOf: (resource: Published) => Condition): FilterNames {
  return {
    title: resource.name,
    column: (name) => resource.fields.get(name),
    relation(name) {
      const found = resource.relations.get(name);
      return (
        found && {
          relation: found.relation,
          names: publishedNames(found.target, ruleOf),
          visible: ruleOf(found.target),
        }
      );
    },
  };
}

export interface FilterBounds {
  depth: number;
  listLength: number;
  /** Called for each term. It throws when there are too many. */
  count(path: string): void;
}

function isPlain(value: unknown): value is Record<string, unknown> {
  if (typeof value !== "object" || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** `negated` says whether an odd number of `not`s stands above. */
interface FilterPlace {
  path: string;
  depth: number;
  negated: boolean;
}

class FilterResolver {
  /** Without bounds, the filter is a rule. */
  readonly #bounds: FilterBounds | undefined;
  #unknowns = 0;

  constructor(bounds: FilterBounds | undefined) {
    this.#bounds = bounds;
  }

  filter(filter: unknown, names: FilterNames, place: FilterPlace): Condition {
    const { path, depth, negated } = place;
    if (!this.#bounds && typeof filter === "boolean") return filter;
    if (!isPlain(filter))
      return filter == null ? this.#unknown(place, "expected an object") : fail(path, "expected an object");
    if (this.#bounds && depth > this.#bounds.depth) {
      throw new ReplenishError("too_large", `${path}: a filter may nest ${this.#bounds.depth} deep`);
    }
    const parts = Object.entries(filter).map(([name, value]) => {
      const inner = { path: `${path}.${clip(name)}`, depth: depth + 1, negated };
      this.#bounds?.count(inner.path);
      const column = names.column(name);
      if (column) return this.#field(column, value, inner);
      const related = names.relation(name);
      if (related) return this.#relation(related, value, inner);
      if (name === "not") return not(this.filter(value, names, { ...inner, negated: !negated }));
      if (name !== "and" && name !== "or")
        return fail(inner.path, `${names.title} has no such field or relation to filter by`);
      if (!Array.isArray(value)) return fail(inner.path, "expected a list of filters");
      const each = value.map((item, i) => {
        this.#bounds?.count(inner.path);
        return this.filter(item, names, { ...inner, path: `${inner.path}[${i}]` });
      });
      return name === "and" ? and(...each) : or(...each);
    });
    return and(...parts);
  }

  /** In a rule, a value that is missing or does not fit matches nothing, whatever number of `not`s stands above it. */
  #unknown({ path, negated }: FilterPlace, problem: string): Condition {
    if (this.#bounds) return fail(path, problem);
    this.#unknowns++;
    return negated;
  }

  #relation(
    { relation, names, visible }: NonNullable<ReturnType<FilterNames["relation"]>>,
    value: unknown,
    place: FilterPlace,
  ): Condition {
    const some = (filter: unknown, at: FilterPlace): Condition => {
      const before = this.#unknowns;
      const inner = this.filter(filter, names, at);
      // `not: {owner: {id: undefined}}` must not match the rows that have no owner.
      return inner === true && at.negated && this.#unknowns > before
        ? true
        : exists(relation.hops, and(visible, inner));
    };
    if (!relation.many || value == null) return some(value, place);
    const entries = isPlain(value) ? Object.entries(value) : [];
    if (entries.length === 0) return fail(place.path, "a to-many relation takes `some` or `none`");
    const parts = entries.map(([quantifier, filter]) => {
      const path = `${place.path}.${clip(quantifier)}`;
      if (quantifier === "some") return some(filter, { ...place, path });
      if (quantifier !== "none") return fail(path, "a to-many relation takes `some` or `none`");
      return filter == null
        ? this.#unknown({ ...place, path }, "expected an object")
        : not(some(filter, { ...place, path, negated: false }));
    });
    return and(...parts);
  }

  #field(column: Column, value: unknown, place: FilterPlace): Condition {
    if (!isPlain(value)) return this.#operator(column, "eq", value, place);
    const entries = Object.entries(value);
    if (entries.length === 0) return fail(place.path, "expected a value or an operator");
    return and(
      ...entries.map(([op, operand]) =>
        this.#operator(column, op, operand, { ...place, path: `${place.path}.${clip(op)}` }),
      ),
    );
  }

  #operator(column: Column, op: string, operand: unknown, place: FilterPlace): Condition {
    const { path } = place;
    const matching = op === "contains" || op === "starts_with";
    if (!matching && !COMPARISONS.has(op) && op !== "in" && op !== "is_null") {
      return fail(path, "unknown operator. There are: eq, ne, lt, lte, gt, gte, in, contains, starts_with, is_null");
    }
    if (operand == null) return this.#unknown(place, "cannot compare with null: use is_null");
    if (op === "is_null")
      return typeof operand === "boolean" ? { op, column, value: operand } : fail(path, "expected true or false");
    if (!isComparable(column)) return fail(path, "an array or JSON field takes only is_null");

    if (matching) {
      if (column.kind !== "text" && column.kind !== "any") return fail(path, "only a text field takes this operator");
      if (typeof operand !== "string" || operand.includes("\0")) return this.#unknown(place, "expected text");
      if (operand.length > MAX_PATTERN)
        throw new ReplenishError("too_large", `${path}: at most ${MAX_PATTERN} characters`);
      return { op, column, value: operand };
    }

    const fit = (given: unknown) => accept(column, column.transformer && given != null ? stored(column, given) : given);
    if (op !== "in") {
      if (Array.isArray(operand)) return fail(path, `expected ${expected(column)}; for a list, use \`in\``);
      const value = fit(operand);
      return value === undefined
        ? this.#unknown(place, `expected ${expected(column)}`)
        : { op: op as "eq", column, value };
    }
    if (!Array.isArray(operand)) return fail(path, "expected a list");
    if (this.#bounds && operand.length > this.#bounds.listLength) {
      throw new ReplenishError("too_large", `${path}: at most ${this.#bounds.listLength} values`);
    }
    const values = operand.map(fit);
    const unfit = values.indexOf(undefined);
    const known = [...new Set(values.filter((value): value is Scalar => value !== undefined))];
    return or(
      known.length > 0 && (known.length > 1 ? { op, column, value: known } : { op: "eq", column, value: known[0]! }),
      unfit >= 0 && this.#unknown({ ...place, path: `${path}[${unfit}]` }, `expected ${expected(column)}`),
    );
  }
}

/** A transformer is app code, and may throw at a value of a type that it never expected. */
function stored(column: Column, given: unknown): unknown {
  try {
    return column.transformer!.to(given);
  } catch {
    return undefined;
  }
}

function fail(path: string, problem: string): never {
  throw mistake(path, problem);
}

export function resolveFilter(filter: unknown, names: FilterNames, path: string, bounds?: FilterBounds): Condition {
  return new FilterResolver(bounds).filter(filter, names, { path, depth: 1, negated: false });
}

/** Refuses a field that cannot be sorted by. */
export function checkSortable(column: Column, path: string): void {
  if (!isComparable(column)) fail(path, "an array or JSON field cannot be sorted by");
}
