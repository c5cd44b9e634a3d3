import {
  GraphQLBoolean,
  GraphQLFloat,
  GraphQLInt,
  GraphQLScalarType,
  GraphQLString,
  Kind as Syntax,
  valueFromASTUntyped,
} from "graphql";
import type { Column } from "../../database/schema/model.ts";

/** Values pass as they are on the wire. The query planner checks those that come in. */
const scalar = (name: string, description: string) => new GraphQLScalarType({ name, description });

/** A number written in a query keeps its digits, which a JavaScript number might not. */
const exact = (name: string, description: string) =>
  new GraphQLScalarType({
    name,
    description,
    parseValue: (value) => value,
    parseLiteral: (node, variables) =>
      node.kind === Syntax.FLOAT || (node.kind === Syntax.INT && !Number.isSafeInteger(Number(node.value)))
        ? node.value
        : valueFromASTUntyped(node, variables),
  });

export const Json = scalar("JSON", "Any JSON value.");
export const Long = exact("BigInt", "An integer of up to 64 bits: a number, or a string beyond 2^53.");
const Decimal = exact("Decimal", "An exact decimal number, as a string.");
const DateTime = scalar("DateTime", "A time in ISO 8601, in UTC.");
const Day = scalar("Date", "A date as YYYY-MM-DD.");

export const SCALARS = [Json, Long, Decimal, DateTime, Day];

/** The type of a column's value, or of each item where it holds a list. */
export function scalarOf({ kind, sqlType, choices }: Column): GraphQLScalarType {
  switch (kind) {
    case "integer":
      return /big|int8|int64/.test(sqlType) ? Long : GraphQLInt;
    case "float":
      return GraphQLFloat;
    case "decimal":
      return Decimal;
    case "boolean":
      return GraphQLBoolean;
    case "time":
      return DateTime;
    case "date":
      return Day;
    case "enum":
      return choices?.some((choice) => typeof choice !== "string") ? Json : GraphQLString;
    case "json":
    case "any":
      return Json;
    default:
      return GraphQLString;
  }
}
