// The input types of mutations, from JSON Schema.
import type { StandardJSONSchemaV1 } from "@standard-schema/spec";
import {
  getNullableType,
  GraphQLBoolean,
  GraphQLFloat,
  GraphQLInputObjectType,
  GraphQLInt,
  GraphQLList,
  GraphQLNonNull,
  GraphQLString,
  isInputObjectType,
  isListType,
  type GraphQLInputType,
} from "graphql";
import type { Mutation } from "../../app/mutation.ts";
import { GraphQLNames, pascal } from "./names.ts";
import { Json, Long } from "./scalars.ts";

interface JsonSchema {
  type?: string | string[];
  anyOf?: JsonSchema[];
  properties?: Record<string, JsonSchema>;
  additionalProperties?: unknown;
  required?: string[];
  items?: JsonSchema;
  prefixItems?: unknown;
  minimum?: number;
  maximum?: number;
  description?: string;
  deprecated?: boolean;
}

/** An input under the app's own names. Each input field has its name there in `extensions.wire`. */
export function toWire(given: GraphQLInputType, value: unknown): unknown {
  const type = getNullableType(given);
  if (value === null || value === undefined) return value;
  if (isListType(type)) return (value as unknown[]).map((item) => toWire(type.ofType, item));
  if (!isInputObjectType(type)) return value;
  return Object.fromEntries(
    Object.entries(value).map(([name, item]) => {
      const field = type.getFields()[name]!;
      return [field.extensions.wire ?? name, toWire(field.type, item)];
    }),
  );
}

function jsonSchemaOf({ schema }: Mutation): JsonSchema {
  const { jsonSchema } = schema["~standard"] as Partial<StandardJSONSchemaV1.Props>;
  try {
    // Without the option, zod gives up on a whole schema for one part that JSON Schema cannot say.
    return jsonSchema?.input({ target: "draft-2020-12", libraryOptions: { unrepresentable: "any" } }) ?? {};
  } catch {
    return {};
  }
}

/** Validators bound every integer by 2^53, which says nothing of what it is for. */
const isWide = (bound = 0): boolean => Math.abs(bound) > 2 ** 31 && Math.abs(bound) !== Number.MAX_SAFE_INTEGER;

function objectOf(
  { properties = {}, required = [], additionalProperties }: JsonSchema,
  name: string,
  types: GraphQLNames,
) {
  if (Object.keys(properties).length === 0 || additionalProperties) return Json;
  const names = new GraphQLNames(Object.keys(properties));
  const fields = Object.entries(properties).map(([wire, property]) => {
    const needed = required.includes(wire);
    const type = typeOf(property, name + pascal(wire), types);
    const field = {
      type: needed ? type : getNullableType(type),
      description: property.description,
      deprecationReason: property.deprecated && !needed ? "No longer supported" : undefined,
      extensions: { wire },
    };
    return [names.own(wire), field] as const;
  });
  return new GraphQLInputObjectType({ name: types.fresh(`${name}Input`), fields: Object.fromEntries(fields) });
}

/** What GraphQL has no type for, such as a union, is `JSON`. The mutation's own schema still checks all of it. */
function typeOf(schema: JsonSchema, name: string, types: GraphQLNames): GraphQLInputType {
  const options = schema.anyOf ?? (Array.isArray(schema.type) && schema.type.map((type) => ({ ...schema, type })));
  if (options) {
    const [only, other] = options.filter(({ type }) => type !== "null");
    return only && !other ? getNullableType(typeOf(only, name, types)) : Json;
  }
  switch (schema.type) {
    case "string":
      return new GraphQLNonNull(GraphQLString);
    case "boolean":
      return new GraphQLNonNull(GraphQLBoolean);
    case "number":
      return new GraphQLNonNull(GraphQLFloat);
    case "integer":
      return new GraphQLNonNull(isWide(schema.minimum) || isWide(schema.maximum) ? Long : GraphQLInt);
    case "array":
      return new GraphQLNonNull(schema.prefixItems ? Json : new GraphQLList(typeOf(schema.items ?? {}, name, types)));
    case "object":
      return new GraphQLNonNull(objectOf(schema, name, types));
    default:
      return Json;
  }
}

/** The type of a mutation's `input`, and what stands in when it is left out. */
export function inputOf(
  name: string,
  mutation: Mutation,
  types: GraphQLNames,
): { type: GraphQLInputType; absent?: object } {
  const schema = jsonSchemaOf(mutation);
  const type = typeOf(schema, pascal(name), types);
  return schema.type === "object" && !schema.required?.length ? { type: getNullableType(type), absent: {} } : { type };
}
