import { GraphQLError, parse, type DocumentNode, type ExecutionArgs, type GraphQLSchema, type Source } from "graphql";
import { ReplenishError } from "../../../shared/errors.ts";
import type { Host } from "../transport.ts";
import { checkCost, type Bounds } from "./cost.ts";
import { present } from "./errors.ts";

export const PATH = "/graphql";

/** What HTTP and WebSocket have in common. */
export interface Endpoint {
  host: Host;
  schema: GraphQLSchema;
  bounds: Bounds;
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
    throw present(new ReplenishError("too_large", message), host.log);
  }
}

/** Why an operation may not run, if it may not. */
export function objection({ host, bounds }: Endpoint, args: ExecutionArgs): GraphQLError | undefined {
  try {
    checkCost(args, bounds, host.limits);
    return undefined;
  } catch (error) {
    const deep = error instanceof RangeError && new ReplenishError("too_large", "the variables nest too deeply");
    return present(deep || error, host.log);
  }
}
