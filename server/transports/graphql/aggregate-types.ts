// The types of `<relation>_aggregate` and `<resource>_totals`.
import {
  GraphQLFloat,
  GraphQLInt,
  GraphQLNonNull,
  GraphQLObjectType,
  type GraphQLFieldConfigMap,
  type GraphQLInputObjectType,
  type GraphQLOutputType,
  type GraphQLResolveInfo,
} from "graphql";
import type { Row } from "../../../shared/keys.ts";
import type { Published } from "../../app/catalog.ts";
import type { Column } from "../../database/schema/model.ts";
import { canGroupBy, canMeasure } from "../../query/aggregates.ts";
import { mistake } from "../../query/mistakes.ts";
import { descend, nameOf, type MeasurePath } from "./measures.ts";
import { GraphQLNames, pascal } from "./names.ts";
import { Long, scalarOf } from "./scalars.ts";
import { withRole, type MeasureKind, type FieldArguments } from "./selection.ts";

/** What the fields of an aggregate type are resolved from. */
export interface AggregateSource {
  /** All aggregates of one row or group, by their names in the query. */
  values: Row;
  path: MeasurePath;
}

type AggregateFields = GraphQLFieldConfigMap<AggregateSource, unknown>;

/** What is needed of a resource's other types. */
export interface RowTypes {
  object: GraphQLObjectType;
  filter: GraphQLInputObjectType;
  /** GraphQL's name for each field and relation. */
  names: ReadonlyMap<string, string>;
}

const DESCRIPTIONS = {
  sum: "Exact for integers and decimals. Over no rows it is 0.",
  avg: "Over no rows it is null.",
  min: "Over no rows it is null.",
  max: "Over no rows it is null.",
};

function typeOfMeasure(kind: MeasureKind, column: Column): GraphQLOutputType {
  const integer = column.kind === "integer";
  if (kind === "sum") return new GraphQLNonNull(integer ? Long : scalarOf(column));
  return kind === "avg" && integer ? GraphQLFloat : scalarOf(column);
}

export const sourceBelow = (
  { values, path }: AggregateSource,
  args: FieldArguments,
  _: unknown,
  info: GraphQLResolveInfo,
): AggregateSource => ({
  values,
  path: descend(path, info.parentType.getFields()[info.fieldName]!, args),
});

function valueBelow(...given: Parameters<typeof sourceBelow>): unknown {
  const { values, path } = sourceBelow(...given);
  // There are no values for a row that an app's resolver gave and the viewer may not read.
  return values[nameOf(path)] ?? (path.kind === "count" || path.kind === "sum" ? 0 : null);
}

export class AggregateTypes {
  readonly #newTypeName: (wanted: string) => string;
  readonly #typesOf: (resource: Published) => RowTypes;
  readonly #made = new Map<string, GraphQLObjectType>();

  constructor(newTypeName: (wanted: string) => string, typesOf: (resource: Published) => RowTypes) {
    this.#newTypeName = newTypeName;
    this.#typesOf = typesOf;
  }

  /** The field that aggregates one of a resource's relations, but for its resolver. */
  field(resource: Published, name: string) {
    const { target } = resource.relations.get(name)!;
    return {
      type: new GraphQLNonNull(this.#type(target, "Aggregate", () => this.#measures(target))),
      description: `Aggregates of the ${name} that the viewer may read.`,
      args: { where: { type: this.#typesOf(target).filter } },
      extensions: withRole({ is: "aggregate", name }),
    };
  }

  /** One group of a resource's rows. */
  totals(resource: Published): GraphQLObjectType {
    return this.#type(resource, "Totals", () => {
      const group = this.#group(resource);
      const description = "The values of the fields in `group_by`.";
      return {
        ...(group && { group: { type: new GraphQLNonNull(group), description, resolve: (source) => source } }),
        ...this.#measures(resource),
      };
    });
  }

  #type(resource: Published, suffix: string, fields: () => AggregateFields): GraphQLObjectType {
    const id = `${suffix} ${resource.name}`;
    if (!this.#made.has(id)) {
      const name = this.#newTypeName(this.#typesOf(resource).object.name + suffix);
      this.#made.set(id, new GraphQLObjectType({ name, fields }));
    }
    return this.#made.get(id)!;
  }

  #measures(resource: Published): AggregateFields {
    const { filter, names } = this.#typesOf(resource);
    const args = { where: { type: filter } };
    const fields: AggregateFields = {
      count: {
        type: new GraphQLNonNull(GraphQLInt),
        args,
        extensions: withRole({ is: "measure", kind: "count" }),
        resolve: valueBelow,
      },
    };
    for (const kind of ["sum", "avg", "min", "max"] as const) {
      const columns = [...resource.fields].filter(([, column]) => canMeasure(kind, column));
      if (columns.length === 0) continue;
      const byColumn = columns.map(([name, column]) => {
        const extensions = withRole({ is: "measure", kind, name });
        return [names.get(name)!, { type: typeOfMeasure(kind, column), extensions, resolve: valueBelow }] as const;
      });
      fields[kind] = {
        type: new GraphQLNonNull(this.#type(resource, `${pascal(kind)}Fields`, () => Object.fromEntries(byColumn))),
        description: DESCRIPTIONS[kind],
        args,
        extensions: withRole({ is: "measure", kind }),
        resolve: sourceBelow,
      };
    }
    const scope = new GraphQLNames();
    for (const name of resource.relations.keys())
      fields[scope.fresh(`${names.get(name)}_aggregate`)] = { ...this.field(resource, name), resolve: sourceBelow };
    return fields;
  }

  #group(resource: Published): GraphQLObjectType | undefined {
    const { names } = this.#typesOf(resource);
    const columns = [...resource.fields].filter(([, column]) => canGroupBy(column));
    if (columns.length === 0) return undefined;
    const into = ({ values, path }: AggregateSource, name: string) => ({
      values,
      path: { ...path, names: [...path.names, name] },
    });

    return this.#type(resource, "Group", () => {
      const fields: AggregateFields = {};
      for (const [name, column] of columns) {
        fields[names.get(name)!] = {
          type: scalarOf(column),
          resolve(source) {
            const dotted = into(source, name).path.names.join(".");
            if (!Object.hasOwn(source.values, dotted)) throw mistake("group_by", `it does not name "${dotted}"`);
            return source.values[dotted];
          },
        };
      }
      for (const [name, { relation, target }] of resource.relations) {
        const type = relation.many ? undefined : this.#group(target);
        if (type)
          fields[names.get(name)!] = { type: new GraphQLNonNull(type), resolve: (source) => into(source, name) };
      }
      return fields;
    });
  }
}
