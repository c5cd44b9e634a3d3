import { GraphQLError, parse, type DocumentNode, type ExecutionArgs, type GraphQLSchema, type Source } from "graphql";
import { ReplenishError } from "../../../shared/errors.ts";
import type { Host } from "../transport.ts";
import { checkCost, type GraphQLLimits } from "./cost.ts";
import { toClientError } from "./errors.ts";

export const PATH = "/graphql";

/** What HTTP and WebSocket have in common. */
export interface Endpoint {
  host: Host;
  schema: GraphQLSchema;
  bounds: GraphQLLimits;
}

export const bearerToken = (header: unknown): string | undefined =>
  typeof header === "string" ? /^Bearer +(.+)$/i.exec(header)?.[1] : undefined;

/** Validation takes time in the square of a document's length, so the length is bounded first. */
export function parseBounded({ host, bounds }: Endpoint, source: string | Source): DocumentNode {
  try {
    return parse(source, { maxTokens: bounds.tokens });
  } catch (error) {
    if (!(error instanceof GraphQLError && error.message.includes(`${bounds.tokens} tokens`))) throw error;
    const message = `a document may have ${bounds.tokens} tokens: pass long lists as variables`;
    throw toClientError(new ReplenishError("too_large", message), host.log);
  }
}

/** The error to answer with if an operation is too deep or too complex. */
export function costError({ host, bounds }: Endpoint, args: ExecutionArgs): GraphQLError | undefined {
  try {
    checkCost(args, bounds, host.limits);
    return undefined;
  } catch (error) {
    const deep = error instanceof RangeError && new ReplenishError("too_large", "the variables nest too deeply");
    return toClientError(deep || error, host.log);
  }
}
