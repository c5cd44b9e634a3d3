// The root fields: four reads and four subscriptions for each resource, and the mutations.
import {
  getNamedType,
  GraphQLInt,
  GraphQLNonNull,
  GraphQLObjectType,
  GraphQLSchema,
  GraphQLString,
  specifiedScalarTypes,
  type GraphQLFieldConfigArgumentMap,
  type GraphQLOutputType,
  type GraphQLResolveInfo,
} from "graphql";
import type { Catalog, Published } from "../../app/catalog.ts";
import type { Mutation } from "../../app/mutation.ts";
import { mistake } from "../../query/mistakes.ts";
import { inputOf, toWire } from "./inputs.ts";
import { OWN_ROWS } from "./measures.ts";
import { GraphQLNames, singular } from "./names.ts";
import { RowsRead, withoutNulls, type Captured, type RootRead } from "./read.ts";
import { Json, scalarOf, SCALARS } from "./scalars.ts";
import { withRole, roleOf, selectedIn, type FieldArguments } from "./selection.ts";
import { TotalsRead } from "./totals-read.ts";
import { listOf, sortArgument, GraphQLTypes, type FieldConfig, type ResourceTypes } from "./types.ts";

/** A way to read a resource, which is both a query and a subscription. */
interface Root {
  is: "list" | "page" | "one" | "totals";
  type: GraphQLOutputType;
  description: string | undefined;
  args: GraphQLFieldConfigArgumentMap;
  query(args: FieldArguments): FieldArguments;
  give(captured: Captured): unknown;
}

const PAGING: GraphQLFieldConfigArgumentMap = {
  page: { type: GraphQLInt, description: "Starts at 1." },
  per_page: { type: GraphQLInt },
  limit: { type: GraphQLInt, description: "Pages by keyset instead, and counts nothing." },
  after: { type: GraphQLString, description: "With `limit`: the `next` of the page before." },
  until: { type: GraphQLString, description: "A page's `next`: the page ends there, however many rows come and go." },
};

function listRoot(resource: Published, { object, filter }: ResourceTypes): Root {
  const { search, perPage, description } = resource.declaration;
  return {
    is: "list",
    type: new GraphQLNonNull(listOf(object)),
    description,
    args: {
      where: { type: filter },
      ...(search !== false && { search: { type: GraphQLString } }),
      ...sortArgument(resource),
      ...(perPage !== false && PAGING),
    },
    query: (args) => ({ ...args, where: toWire(filter, args.where) }),
    give: ({ rows }) => rows,
  };
}

function pageRoot(list: Root, name: string): Root {
  const figure = { type: GraphQLInt, description: "Null when paging by `limit`." };
  const fields = {
    rows: { type: list.type, extensions: withRole({ is: "rows" }) },
    page: figure,
    per_page: figure,
    total_count: figure,
    max_page: figure,
    next: { type: GraphQLString, description: "With `limit`: the `after` of the following page, or null on the last." },
  };
  return {
    ...list,
    is: "page",
    type: new GraphQLNonNull(new GraphQLObjectType({ name, fields })),
    description: "The list with its page figures.",
    give: ({ rows, result }) => ({ ...result, rows }),
  };
}

function oneRoot({ table, findBy }: Published, { object, names }: ResourceTypes): Root {
  const ways = findBy && !table.key.includes(findBy) ? [table.key, [findBy]] : [table.key];
  const nameOf = (column: { name: string }) => names.get(column.name)!;
  const choice = ways.map((way) => way.map(nameOf).join(" and ")).join(" or ");
  const args = ways.flat().map((column) => {
    const type = ways.length === 1 ? new GraphQLNonNull(scalarOf(column)) : scalarOf(column);
    return [nameOf(column), { type }] as const;
  });
  return {
    is: "one",
    type: object,
    description: `The row with this ${choice}, or null if there is none that the viewer may read.`,
    args: Object.fromEntries(args),
    query(given) {
      const count = Object.keys(given).length;
      const way = ways.find((each) => each.length === count && each.every((c) => Object.hasOwn(given, nameOf(c))));
      if (!way) throw mistake("", `give either ${choice}`);
      return { where: Object.fromEntries(way.map((column) => [column.name, { eq: given[nameOf(column)] }])) };
    },
    give: ({ rows }) => rows[0],
  };
}

function totalsRoot({ args: { where, search } }: Root, type: GraphQLObjectType): Root {
  const description = 'Fields, also across to-one relations, as in "customer.country". With none there is one group.';
  return {
    is: "totals",
    type: new GraphQLNonNull(listOf(type)),
    description: "Aggregates of the rows that the viewer may read, in groups that are sorted by their fields.",
    args: { where: where!, ...(search && { search }), group_by: { type: listOf(GraphQLString), description } },
    query: ({ group_by, ...args }) => ({ ...args, where: toWire(where!.type, args.where), totals: { group_by } }),
    give: ({ rows }) => rows.map((values) => ({ values, path: OWN_ROWS })),
  };
}

function fieldsOf(
  resource: Published,
  { object }: ResourceTypes,
  root: Root,
): { query: FieldConfig<unknown>; subscription: FieldConfig<Captured> } {
  const { is, type, description, args } = root;
  const common = { type, description, args, extensions: withRole({ is, target: resource }) };
  const reading = (given: FieldArguments, info: GraphQLResolveInfo): RootRead => {
    const query = root.query(withoutNulls(given));
    const inside = (of: GraphQLOutputType, nodes: typeof info.fieldNodes) =>
      selectedIn(info, getNamedType(of) as GraphQLObjectType, nodes);
    const top = inside(info.returnType, info.fieldNodes);
    if (is === "totals") return new TotalsRead({ ...query, resource: resource.name }, top);
    const selections =
      is === "page"
        ? top.flatMap(({ field, nodes }) => (roleOf(field)?.is === "rows" ? inside(field.type, nodes) : []))
        : top;
    return new RowsRead(resource, query, selections, object);
  };
  return {
    query: {
      ...common,
      resolve: async (_, given, context, info) => root.give(await context["~operation"].read(reading(given, info))),
    },
    subscription: {
      ...common,
      subscribe: (_, given, context, info) => context["~operation"].follow(reading(given, info), is === "page"),
      resolve: (captured) => root.give(captured),
    },
  };
}

function mutationField(name: string, mutation: Mutation, typeNames: GraphQLNames): FieldConfig<unknown> {
  const { type, absent } = inputOf(name, mutation, typeNames);
  return {
    type: Json,
    description: mutation.description,
    deprecationReason: mutation.deprecated,
    args: {
      input: { type },
      id: { type: GraphQLString, description: "Calls with the same id apply once, and give the first result." },
    },
    resolve(_, { input, id }, context) {
      const given = toWire(type, input);
      return context.mutate(name, absent ? (given ?? absent) : given, (id as string | null) ?? undefined);
    },
  };
}

/** `declared` are the names in the app's own `typeDefs`. */
export function deriveSchema(catalog: Catalog, declared: ReadonlySet<string>): GraphQLSchema {
  const reserved = [...specifiedScalarTypes, ...SCALARS].map(({ name }) => name);
  const typeNames = new GraphQLNames([], [...reserved, "Query", "Mutation", "Subscription"]);
  const types = new GraphQLTypes(catalog, typeNames, declared);

  const rootNames = new GraphQLNames(catalog.resources.keys());
  const reads = [...catalog.resources.values()].flatMap((resource) => {
    const { name } = resource;
    const own = types.of(resource);
    const list = listRoot(resource, own);
    const one = catalog.resources.has(singular(name)) ? `${name}_by_key` : singular(name);
    const page = pageRoot(list, typeNames.fresh(`${own.object.name}Page`));
    return [
      { name: rootNames.own(name), ...fieldsOf(resource, own, list) },
      { name: rootNames.fresh(`${name}_page`), ...fieldsOf(resource, own, page) },
      { name: rootNames.fresh(one), ...fieldsOf(resource, own, oneRoot(resource, own)) },
    ];
  });
  // These are named last, so that it is they that give way in a clash.
  const isAppsOwn = (name: string) => declared.has(`Query.${name}`) || declared.has(`Subscription.${name}`);
  for (const resource of catalog.resources.values()) {
    const own = types.of(resource);
    const totals = totalsRoot(listRoot(resource, own), types.aggregates.totals(resource));
    reads.push({ name: rootNames.fresh(`${resource.name}_totals`, isAppsOwn), ...fieldsOf(resource, own, totals) });
  }

  const mutationNames = new GraphQLNames(catalog.mutations.keys());
  const writes = Array.from(
    catalog.mutations,
    ([name, mutation]) => [mutationNames.own(name), mutationField(name, mutation, typeNames)] as const,
  );

  const rootType = <Source>(name: string, fields: (readonly [string, FieldConfig<Source>])[]) =>
    fields.length > 0 ? new GraphQLObjectType({ name, fields: Object.fromEntries(fields) }) : undefined;
  return new GraphQLSchema({
    query: rootType(
      "Query",
      reads.map(({ name, query }) => [name, query]),
    ),
    mutation: rootType("Mutation", writes),
    subscription: rootType(
      "Subscription",
      reads.map(({ name, subscription }) => [name, subscription]),
    ),
    types: SCALARS,
  });
}
