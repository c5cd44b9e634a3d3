import type { IncomingMessage, ServerResponse } from "node:http";
import type { ExecutionArgs, ExecutionResult, Source } from "graphql";
import { createYoga, type Plugin } from "graphql-yoga";
import type { Reason, ReplenishError } from "../../../shared/errors.ts";
import { Caller } from "./caller.ts";
import { bearerToken, objection, parseBounded, PATH, type Endpoint } from "./endpoint.ts";
import { present } from "./errors.ts";
import { contextOf } from "./operation.ts";

const STATUS: Partial<Record<Reason, number>> = { unauthorized: 401, forbidden: 403, unavailable: 503 };

function bounding(endpoint: Endpoint): Plugin {
  const check = (hook: { args: ExecutionArgs; setResultAndStopExecution(result: ExecutionResult): void }) => {
    const error = objection(endpoint, hook.args);
    if (!error) return;
    // Yoga takes this out again, and answers as it does to a document that is not valid.
    error.extensions.http = { spec: true, status: 400 };
    hook.setResultAndStopExecution({ errors: [error] });
  };
  return {
    onParse: ({ setParseFn }) => setParseFn((source: string | Source) => parseBounded(endpoint, source)),
    onExecute: check,
    onSubscribe: check,
  };
}

/** Serves GraphQL over HTTP, with a session for each request. Gives the function that ends those still open. */
export function serveHttp(endpoint: Endpoint): () => void {
  const { host, schema, bounds } = endpoint;
  const callers = new Map<IncomingMessage, Caller>();
  const yoga = createYoga<{ req: IncomingMessage }>({
    schema,
    graphqlEndpoint: PATH,
    context: ({ req }) => contextOf(host, bounds, callers.get(req)!),
    plugins: [bounding(endpoint)],
    maskedErrors: { maskError: (error) => present(error, host.log) },
    maxRequestBodySize: host.limits.messageBytes,
    // Its cache is bounded by count, and would keep a thousand documents of the largest size.
    parserAndValidationCache: false,
    // GraphiQL and the landing page load from other hosts. The router has seen to CORS.
    graphiql: false,
    landingPage: false,
    cors: false,
    multipart: false,
    logging: false,
  });

  async function answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const caller = new Caller(host, bearerToken(request.headers.authorization), {
      unsent: () => 0,
      end: (failure) => void (failure ?? response.destroy()),
    });
    callers.set(request, caller);
    response.once("close", () => {
      caller.close();
      callers.delete(request);
    });
    // A response is one viewer's, and of one moment.
    response.setHeader("cache-control", "no-store");
    try {
      await caller.join();
    } catch (error) {
      const status = STATUS[(error as ReplenishError).reason] ?? 500;
      if (status === 401) response.setHeader("www-authenticate", "Bearer");
      response.writeHead(status, { "content-type": "application/json" });
      return void response.end(JSON.stringify({ errors: [present(error, host.log)] }));
    }
    yoga.requestListener(request, response);
  }

  host.route(PATH, (request, response) => {
    answer(request, response).catch((error: unknown) => {
      host.log.error({ err: error }, "a GraphQL request failed");
      response.destroy();
    });
  });
  return () => callers.forEach((caller) => caller.close());
}
