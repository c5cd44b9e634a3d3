// From a selection such as `posts_aggregate { sum { score } }` to a query's aggregate, `{sum: "posts.score"}`.
import { createHash } from "node:crypto";
import { getArgumentValues, getNamedType, isObjectType, type GraphQLObjectType } from "graphql";
import { ReplenishError } from "../../../shared/errors.ts";
import { clip, mistake } from "../../query/mistakes.ts";
import { toWire } from "./inputs.ts";
import { roleOf, selectedIn, type Field, type MeasureKind, type Selected, type FieldArguments } from "./selection.ts";

/** What the fields on the way down a selection have said of an aggregate. */
export interface MeasurePath {
  /** The relations crossed, and at last the field. */
  names: readonly string[];
  /** For the rows that those relations lead to. */
  filters: readonly unknown[];
  kind?: MeasureKind;
}

export const OWN_ROWS: MeasurePath = { names: [], filters: [] };

/** A field's `where` argument under the app's own names. */
export const whereOf = (field: Field, { where }: FieldArguments): unknown =>
  where ? toWire(field.args.find(({ name }) => name === "where")!.type, where) : undefined;

/** One field further down. */
export function descend(path: MeasurePath, field: Field, args: FieldArguments): MeasurePath {
  const role = roleOf(field);
  if (role?.is !== "aggregate" && role?.is !== "measure") return path;
  if (role.is === "aggregate" && path.filters.length > 0)
    throw mistake(field.name, "where aggregates nest, only the innermost takes a `where`");
  const where = whereOf(field, args);
  return {
    names: role.name === undefined ? path.names : [...path.names, role.name],
    filters: where ? [...path.filters, where] : path.filters,
    kind: role.is === "measure" ? role.kind : undefined,
  };
}

function optionsOf({ names, filters, kind }: MeasurePath): FieldArguments {
  const where = filters.length > 1 ? { and: filters } : filters[0];
  return { [kind!]: names.length === 0 || names.join("."), ...(where !== undefined && { where }) };
}

const NAME_LENGTH = 16;
const NAMES = new RegExp(`aggregate\\.(\\$[\\da-f]{${NAME_LENGTH}})`);

/** An aggregate's name in the query and its result. Aliases that ask the same thing share it. */
export const nameOf = (path: MeasurePath): string =>
  `$${createHash("sha256")
    .update(JSON.stringify(optionsOf(path)))
    .digest("hex")
    .slice(0, NAME_LENGTH)}`;

/** Finds the aggregates of one operation's root field, and remembers what the client calls them. */
export class Measures {
  readonly #labels = new Map<string, string>();

  /** Adds those under a selected field to `aggregate`, and gives their names, once for each alias. */
  collect(aggregate: FieldArguments, selected: Selected, above = OWN_ROWS, prefix = ""): string[] {
    const { key, field, nodes, scope } = selected;
    const role = roleOf(field);
    if (role?.is !== "aggregate" && role?.is !== "measure") return [];
    const path = descend(above, field, getArgumentValues(field, nodes[0]!, scope.variableValues));
    const type = getNamedType(field.type);
    if (!isObjectType(type)) return [this.#add(aggregate, path, prefix + key)];
    return selectedIn(scope, type, nodes).flatMap((inner) => this.collect(aggregate, inner, path, `${prefix}${key}.`));
  }

  /**
   * A `sort` in which terms such as `-posts_aggregate.count` have become names in `aggregate`. A term may also start
   * with an alias among `selections`, and then has that alias's `where`.
   */
  sort(
    aggregate: FieldArguments,
    terms: unknown,
    rows: GraphQLObjectType,
    selections: readonly Selected[],
  ): string[] | undefined {
    return (terms as string[] | undefined)?.map((term, i) => {
      const label = term.replace(/^-/, "");
      const [first = "", ...rest] = label.split(".");
      const alias = selections.find(({ key, field }) => key === first && field.name !== first);
      let field = rows.getFields()[first] ?? alias?.field;
      if (!field || roleOf(field)?.is !== "aggregate") return term;
      const aliased = alias && !rows.getFields()[first];
      let path = descend(
        OWN_ROWS,
        field,
        aliased ? getArgumentValues(field, alias.nodes[0]!, alias.scope.variableValues) : {},
      );
      for (const name of rest) {
        const type: unknown = field && getNamedType(field.type);
        field = isObjectType(type) ? type.getFields()[name] : undefined;
        if (field) path = descend(path, field, {});
      }
      if (!field || !path.kind || isObjectType(getNamedType(field.type)))
        throw mistake(
          `sort[${i}]`,
          `"${clip(label)}" is no aggregate: write one like "${first}.count" or "${first}.sum.FIELD"`,
        );
      return (term === label ? "" : "-") + this.#add(aggregate, path, label);
    });
  }

  /** An error whose path has the client's own name for an aggregate. */
  relabel(error: unknown): unknown {
    if (!(error instanceof ReplenishError)) return error;
    const message = error.message.replace(NAMES, (found, name: string) => this.#labels.get(name) ?? found);
    return new ReplenishError(error.reason, message, error.errors);
  }

  #add(aggregate: FieldArguments, path: MeasurePath, label: string): string {
    const name = nameOf(path);
    aggregate[name] = optionsOf(path);
    this.#labels.set(name, label);
    return name;
  }
}
