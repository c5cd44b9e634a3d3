// The object type and the filter types of each resource.
import {
  GraphQLBoolean,
  GraphQLInputObjectType,
  GraphQLInt,
  GraphQLList,
  GraphQLNonNull,
  GraphQLObjectType,
  GraphQLString,
  type GraphQLFieldConfig,
  type GraphQLFieldConfigArgumentMap,
  type GraphQLInputFieldConfig,
  type GraphQLNullableType,
} from "graphql";
import type { Row } from "../../../shared/keys.ts";
import type { Catalog, Published } from "../../app/catalog.ts";
import type { Column } from "../../database/schema/model.ts";
import { isComparable, mayShowNull } from "../../database/schema/values.ts";
import { AggregateTypes, sourceBelow, type RowTypes } from "./aggregate-types.ts";
import { OWN_ROWS } from "./measures.ts";
import { GraphQLNames, pascal, singular } from "./names.ts";
import type { FullContext } from "./operation.ts";
import { aggregatesOf, readWith, withoutNulls } from "./read.ts";
import { Json, scalarOf } from "./scalars.ts";
import { withRole } from "./selection.ts";

export type FieldConfig<Source> = GraphQLFieldConfig<Source, FullContext, Record<string, unknown>>;

export const listOf = <T extends GraphQLNullableType>(type: T) => new GraphQLList(new GraphQLNonNull(type));

export function sortArgument({ declaration: { sorts } }: Published): GraphQLFieldConfigArgumentMap {
  if (sorts === false) return {};
  const named = sorts ? ` Also: ${Object.keys(sorts).join(", ")}.` : "";
  return { sort: { type: listOf(GraphQLString), description: `Fields, with "-" before those that descend.${named}` } };
}

function typeOfColumn(column: Column) {
  const type = column.array || column.kind === "list" ? new GraphQLList(scalarOf(column)) : scalarOf(column);
  return mayShowNull(column) ? type : new GraphQLNonNull(type);
}

const noteOn = (notes: Record<string, string> = {}, name: string) =>
  Object.hasOwn(notes, name) ? notes[name] : undefined;

export interface ResourceTypes extends RowTypes {
  toMany: GraphQLInputObjectType;
}

export class GraphQLTypes {
  readonly aggregates: AggregateTypes;
  readonly #names: GraphQLNames;
  readonly #declared: ReadonlySet<string>;
  readonly #resources = new Map<Published, ResourceTypes>();
  readonly #comparisons = new Map<string, GraphQLInputObjectType>();

  /** The types and fields of aggregates give way to the names that the app has `declared`. */
  constructor({ resources, info }: Catalog, names: GraphQLNames, declared: ReadonlySet<string>) {
    this.#declared = declared;
    this.aggregates = new AggregateTypes(
      (wanted) => names.fresh(wanted, (name) => declared.has(name)),
      (resource) => this.of(resource),
    );
    this.#names = names;
    const titles = Array.from(resources.keys(), (name) => names.fresh(pascal(singular(name))));
    for (const resource of resources.values()) {
      const name = titles.shift()!;
      const members = [...info[resource.name]!.fields, ...resource.relations.keys()];
      const scope = new GraphQLNames(members);
      const filter = new GraphQLInputObjectType({
        name: names.fresh(`${name}Filter`),
        fields: () => this.#filterFields(resource),
      });
      this.#resources.set(resource, {
        names: new Map(members.map((member) => [member, scope.own(member)])),
        object: new GraphQLObjectType({
          name,
          description: resource.declaration.description,
          fields: () => this.#objectFields(resource),
        }),
        filter,
        toMany: new GraphQLInputObjectType({
          name: names.fresh(`${name}ListFilter`),
          fields: { some: { type: filter }, none: { type: filter } },
        }),
      });
    }
  }

  of(resource: Published): ResourceTypes {
    return this.#resources.get(resource)!;
  }

  #objectFields(resource: Published) {
    const { descriptions, deprecated } = resource.declaration;
    const fields = Array.from(this.of(resource).names, ([wire, name]): [string, FieldConfig<Row>] => {
      const column = resource.fields.get(wire);
      const notes = {
        description: noteOn(descriptions, wire) ?? column?.comment,
        deprecationReason: noteOn(deprecated, wire),
      };
      if (resource.relations.has(wire)) return [name, { ...notes, ...this.#relation(resource, wire) }];
      const type = column ? typeOfColumn(column) : Json;
      return [name, { ...notes, type, resolve: (row) => row[wire], extensions: withRole({ is: "value", name: wire }) }];
    });
    return Object.fromEntries([...fields, ...this.#aggregateFields(resource)]);
  }

  #aggregateFields(resource: Published): [string, FieldConfig<Row>][] {
    const { object, names } = this.of(resource);
    const scope = new GraphQLNames([], names.values());
    const resolve: FieldConfig<Row>["resolve"] = (row, args, context, info) => {
      const give = (values: Row = {}) => sourceBelow({ values, path: OWN_ROWS }, args, context, info);
      const values = aggregatesOf(row, info.fieldNodes);
      if (values) return give(values);
      return context["~operation"]
        .reread(resource, row, info)
        .then((found) => give(found && aggregatesOf(found, info.fieldNodes)));
    };
    return [...resource.relations]
      .filter(([, { relation }]) => relation.many)
      .map(([wire]) => [
        scope.fresh(`${names.get(wire)}_aggregate`, (name) => this.#declared.has(`${object.name}.${name}`)),
        {
          ...this.aggregates.field(resource, wire),
          deprecationReason: noteOn(resource.declaration.deprecated, wire),
          resolve,
        },
      ]);
  }

  #relation(resource: Published, name: string): FieldConfig<Row> {
    const { relation, target } = resource.relations.get(name)!;
    const { many } = relation;
    const { object, filter } = this.of(target);
    return {
      // Whatever the foreign key says, the viewer may be unable to read the row.
      type: many ? new GraphQLNonNull(listOf(object)) : object,
      args: {
        ...(many && { ...sortArgument(target), limit: { type: GraphQLInt, description: "For each parent." } }),
        where: { type: filter },
      },
      extensions: withRole({ is: "relation", name, target }),
      resolve(row, args, context, info) {
        const below = (parent: Row | undefined) =>
          parent && readWith(parent, String(info.path.key), name, withoutNulls(args));
        const give = (rows: Row[] = []) => (many ? rows : rows[0]);
        const rows = below(row);
        return rows ? give(rows) : context["~operation"].reread(resource, row, info).then(below).then(give);
      },
    };
  }

  #filterFields(resource: Published) {
    const { filter, names } = this.of(resource);
    const fields = new Map<string, GraphQLInputFieldConfig>([
      ["and", { type: listOf(filter) }],
      ["or", { type: listOf(filter) }],
      ["not", { type: filter }],
    ]);
    for (const [wire, name] of names) {
      const column = resource.fields.get(wire);
      const link = resource.relations.get(wire);
      const type = link
        ? this.of(link.target)[link.relation.many ? "toMany" : "filter"]
        : column && this.#comparison(column);
      const deprecationReason = noteOn(resource.declaration.deprecated, wire);
      if (type) fields.set(name, { type, deprecationReason, extensions: { wire } });
    }
    return Object.fromEntries(fields);
  }

  #comparison(column: Column): GraphQLInputObjectType {
    // An array or JSON field is compared by what it has, or by the value at a path in it.
    const type = isComparable(column) ? scalarOf(column) : Json;
    const title = isComparable(column) ? type.name : "Null";
    if (!this.#comparisons.has(title)) {
      const matching = type === GraphQLString || type === Json ? ["contains", "starts_with"] : [];
      const operators = ["eq", "ne", "lt", "lte", "gt", "gte", ...matching].map((name) => [name, { type }] as const);
      const fields = {
        ...Object.fromEntries(operators),
        in: { type: listOf(type) },
        is_null: { type: GraphQLBoolean },
        ...(!isComparable(column) && {
          has: { type: Json, description: "An item of the list." },
          path: {
            type: listOf(Json),
            description: "Keys and positions. The other operators apply to the value there.",
          },
        }),
      };
      const name = this.#names.fresh(`${title}Comparison`);
      this.#comparisons.set(title, new GraphQLInputObjectType({ name, fields }));
    }
    return this.#comparisons.get(title)!;
  }
}
