import { GraphQLError } from "graphql";
import type { Logger } from "pino";
import { ReplenishError } from "../../../shared/errors.ts";
import type { Failure } from "../../../shared/protocol.ts";

export const errorOf = ({ reason, message, errors }: Failure): ReplenishError =>
  new ReplenishError(reason, message, errors);

/** What a client may be told of an error. Whatever was not thrown on purpose goes to the log instead. */
export function toClientError(error: unknown, log: Logger): GraphQLError {
  let cause = error;
  while (cause instanceof GraphQLError && cause.originalError) cause = cause.originalError;
  if (cause instanceof GraphQLError) return error as GraphQLError;
  if (!(cause instanceof ReplenishError)) log.error({ err: cause }, "a GraphQL resolver failed");
  const { reason, message, errors } =
    cause instanceof ReplenishError ? cause : new ReplenishError("internal", "the server failed; its log says why");
  const { nodes, path } = error instanceof GraphQLError ? error : {};
  const extensions = { code: reason.toUpperCase(), reason, ...(errors && { errors }) };
  return new GraphQLError(message, { nodes, path, extensions });
}
