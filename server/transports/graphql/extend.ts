// An app's own types and resolvers.
import {
  extendSchema,
  GraphQLSchema,
  isAbstractType,
  isObjectType,
  isTypeDefinitionNode,
  Kind,
  parse,
  type GraphQLObjectType,
  type GraphQLResolveInfo,
} from "graphql";
import type { Row } from "../../../shared/keys.ts";
import type { OperationContext } from "./operation.ts";
import { roleOf } from "./selection.ts";

// Taken from a method, so that an app may give `parent` and `args` narrower types.
type FieldResolver = {
  method(parent: Row, args: Row, context: OperationContext, info: GraphQLResolveInfo): unknown;
}["method"];

/** By type, then by field. An interface or a union takes `__resolveType`. */
export type Resolvers = Record<
  string,
  Record<string, FieldResolver | { subscribe: FieldResolver; resolve?: FieldResolver }>
>;

/** The names that `typeDefs` declare, as `Type` and `Type.field`. */
export function declaredIn(typeDefs: string | undefined): Set<string> {
  const names = new Set<string>();
  for (const node of typeDefs ? parse(typeDefs).definitions : []) {
    if (isTypeDefinitionNode(node)) names.add(node.name.value);
    if (node.kind === Kind.OBJECT_TYPE_EXTENSION)
      for (const field of node.fields ?? []) names.add(`${node.name.value}.${field.name.value}`);
  }
  return names;
}

export function extend(derived: GraphQLSchema, typeDefs: string | undefined, resolvers: Resolvers): GraphQLSchema {
  const extended = typeDefs ? extendSchema(derived, parse(typeDefs)) : derived;
  // An app with no mutations has no type to extend, and declares one.
  const mutation = extended.getType("Mutation") as GraphQLObjectType | undefined;
  const schema = new GraphQLSchema({ ...extended.toConfig(), mutation });

  for (const [typeName, fields] of Object.entries(resolvers)) {
    const type = schema.getType(typeName);
    for (const [name, resolver] of Object.entries(fields)) {
      if (isAbstractType(type) && name === "__resolveType") {
        Object.assign(type, { resolveType: resolver });
        continue;
      }
      const field = isObjectType(type) ? type.getFields()[name] : undefined;
      if (!field) throw new Error(`there is a resolver for ${typeName}.${name}, which \`typeDefs\` does not declare`);
      if (roleOf(field)) throw new Error(`${typeName}.${name} is derived from the app, and takes no resolver`);
      Object.assign(field, typeof resolver === "function" ? { resolve: resolver } : resolver);
    }
  }
  return schema;
}
