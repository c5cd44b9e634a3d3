import { assertValidSchema, type GraphQLSchema } from "graphql";
import type { Catalog } from "../../app/catalog.ts";
import type { Transport } from "../transport.ts";
import type { GraphQLLimits } from "./cost.ts";
import { declaredIn, extend, type Resolvers } from "./extend.ts";
import { serveHttp, type AddressOf } from "./http.ts";
import { deriveSchema } from "./schema.ts";
import { serveWebSocket } from "./web-socket.ts";

export type { OperationContext as GraphQLContext } from "./operation.ts";

interface GraphQLOptions {
  /** Types of your own, and extensions of the derived ones, in GraphQL's schema language. Default: none. */
  typeDefs?: string;
  /** The resolvers of the fields in `typeDefs`, by type and then by field. Default: none. */
  resolvers?: Resolvers;
  /** Limits on one operation, beside the server's. Each has its own default. */
  limits?: Partial<GraphQLLimits>;
  /**
   * The address by which signed-out HTTP requests are rate limited. Behind a proxy, read it from the header that the
   * proxy sets. Default: the address of the socket.
   */
  clientAddress?: AddressOf;
}

const DEFAULTS: GraphQLLimits = { tokens: 1000, depth: 10, complexity: 100_000 };

function boundsOf(given: Partial<GraphQLLimits> = {}): GraphQLLimits {
  const bounds = { ...DEFAULTS };
  for (const [name, value] of Object.entries(given)) {
    if (!Object.hasOwn(DEFAULTS, name))
      throw new Error(`graphql(): limits.${name} is not a limit. There are: ${Object.keys(DEFAULTS).join(", ")}`);
    if (value === undefined) continue;
    if (!Number.isSafeInteger(value) || value < 1)
      throw new Error(`graphql(): limits.${name} must be a positive integer`);
    bounds[name as keyof GraphQLLimits] = value;
  }
  return bounds;
}

function schemaOf(catalog: Catalog, { typeDefs, resolvers = {} }: GraphQLOptions): GraphQLSchema {
  try {
    const schema = extend(deriveSchema(catalog, declaredIn(typeDefs)), typeDefs, resolvers);
    assertValidSchema(schema);
    return schema;
  } catch (error) {
    throw new Error(`graphql(): ${(error as Error).message}`, { cause: error });
  }
}

/**
 * Serves a schema derived from the app at `/graphql`, over HTTP and WebSocket, under the app's read rules.
 *
 * @example
 * await serve(app, { database: "app.sqlite", transports: [graphql()] });
 */
export function graphql(options: GraphQLOptions = {}): Transport {
  const bounds = boundsOf(options.limits);
  return {
    "~mount"(host) {
      const endpoint = { host, bounds, schema: schemaOf(host.catalog, options) };
      const endRequests = serveHttp(endpoint, options.clientAddress);
      const closeSockets = serveWebSocket(endpoint);
      return () => {
        endRequests();
        return closeSockets();
      };
    },
  };
}
