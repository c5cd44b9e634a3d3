import { STORE_TOPIC } from "../../../shared/constants.ts";
import type { OkReply } from "../../../shared/protocol.ts";
import type { WireQuery } from "../../../shared/query.ts";
import type { RequestHandler } from "../../sync/connections/transport-interface.ts";
import { isOk, type Channel, type ChannelHandler, type SocketServices, type Push } from "./channel.ts";

/** The channel `store:fetch`: the wire protocol itself, in Phoenix's envelopes. */
export class StoreChannel implements ChannelHandler {
  readonly #socket: SocketServices;
  readonly #queries: ReadonlyMap<string, WireQuery>;
  readonly #requests: RequestHandler;
  /** The watch behind each of the app's queries that was asked for. */
  readonly #watches = new Map<string, string>();
  #channel: Channel | undefined;

  constructor(socket: SocketServices, queries: ReadonlyMap<string, WireQuery>) {
    this.#socket = socket;
    this.#queries = queries;
    this.#requests = socket.open((event, message) => this.#channel?.push(event, message.json));
  }

  join(channel: Channel, push: Push): void {
    this.#requests.handle("join", { topic: STORE_TOPIC }, (reply) => {
      this.#watches.clear();
      if (isOk(reply)) this.#channel = channel;
      else channel.close();
      push.reply(reply.json);
    });
  }

  handle(_: Channel, push: Push): void {
    const { event, payload, bytes } = push;
    const query = this.#queries.get(event);
    if (!query) return this.#requests.handle(event, payload, (reply) => push.reply(reply.json), bytes);
    this.#requests.handle("watch", query, (reply) => {
      push.reply(reply.json);
      if (!isOk(reply)) return;
      const earlier = this.#watches.get(event);
      this.#watches.set(event, (reply.parse() as OkReply<"watch">).watch);
      if (earlier !== undefined) this.#requests.handle("unwatch", { watch: earlier }, () => {});
    });
  }

  leave(): void {
    this.#socket.leave(this.#requests, STORE_TOPIC);
  }

  close(): void {
    this.#requests.close();
  }
}
