import type { Failure } from "../../../shared/protocol.ts";
import type { Encoded, ClientSink, RequestHandler } from "../../sync/connections/transport-interface.ts";

export const OK = '{"status":"ok","response":{}}';

export const refusal = (response: Failure): string => JSON.stringify({ status: "error", response });

/** Spares parsing a reply that is only passed on. */
export const isOk = (reply: Encoded): boolean => reply.json.startsWith('{"status":"ok"');

/** One join of one topic. Once it is closed, it pushes nothing. */
export interface Channel {
  readonly topic: string;
  push(event: string, json: string): void;
  /** Forgets the join. `phx_error` makes the client join again, and `phx_close` does not. */
  close(event?: "phx_close" | "phx_error"): void;
}

/** A client's message to a channel. */
export interface Push {
  event: string;
  payload: unknown;
  bytes: number;
  reply(json: string): void;
}

/** What answers a kind of channel. */
export interface ChannelHandler {
  join(channel: Channel, push: Push): void;
  handle(channel: Channel, push: Push): void;
  leave(channel: Channel): void;
  close(): void;
}

/** What a channel handler needs of its socket. */
export interface SocketServices {
  /** Opens a connection to sync, with the token of the socket. */
  open(send: ClientSink["send"]): RequestHandler;
  /** Tells sync to leave a topic, and calls `left` when it has. */
  leave(requests: RequestHandler, topic: string, left?: () => void): void;
}
