import { STORE_TOPIC } from "../../../shared/constants.ts";
import { keyText, type Key } from "../../../shared/keys.ts";
import type { Delta, OkReply, PresenceChange, Result } from "../../../shared/protocol.ts";
import type { Catalog } from "../../app/catalog.ts";
import { clip } from "../../query/mistakes.ts";
import type { RequestHandler } from "../../sync/connections/transport-interface.ts";
import { parsed, Replica } from "../replica.ts";
import { isOk, refusal, type Channel, type ChannelHandler, type SocketServices, type Push } from "./channel.ts";
import { Roster } from "./presence.ts";

/** By resource, then by the key's text. */
type Keys = ReadonlyMap<string, ReadonlyMap<string, Key>>;

interface Joined {
  readonly channel: Channel;
  readonly watch: string;
  readonly resource: string;
  readonly roster: Roster;
  keys: Keys;
}

/** Sockets that get the same delta share its results, and so these. */
const named = new WeakMap<Result, Keys>();

/** Every row that a result names, included ones too. */
function keysIn(catalog: Catalog, root: string, result: Result): Keys {
  if (named.has(result)) return named.get(result)!;
  const keys = new Map<string, Map<string, Key>>();
  const add = (resource: string, list: readonly Key[]) => {
    if (!keys.has(resource)) keys.set(resource, new Map());
    for (const key of list) keys.get(resource)!.set(keyText(key), key);
  };
  const follow = (resource: string, prefix: string) => {
    for (const [name, { target }] of catalog.resources.get(resource)!.relations) {
      if (!result.links || !Object.hasOwn(result.links, prefix + name)) continue;
      for (const [, children] of result.links[prefix + name]!) add(target.name, children);
      follow(target.name, `${prefix}${name}.`);
    }
  };
  add(root, result.ids);
  follow(root, "");
  named.set(result, keys);
  return keys;
}

const lacking = (these: Keys, those: Keys, resource: string): Key[] =>
  these === those
    ? []
    : [...(these.get(resource) ?? [])].filter(([text]) => !those.get(resource)?.has(text)).map(([, key]) => key);

/** Aggregates and groups belong to no row of the map, so `update` cannot carry them. */
function pushAggregates(channel: Channel, result: Result): void {
  if (result.aggregates ?? result.groups) channel.push("result", JSON.stringify(result));
}

/**
 * The channels of the app's topics. They have a connection to sync apart from the store's, because channels come and go
 * independently, whereas leaving or resuming the store replaces all that a connection holds.
 */
export class Topics implements ChannelHandler {
  readonly #socket: SocketServices;
  readonly #catalog: Catalog;
  readonly #requests: RequestHandler;
  readonly #replica: Replica;
  readonly #joined = new Map<string, Joined>();
  #admitted = false;

  constructor(socket: SocketServices, catalog: Catalog) {
    this.#socket = socket;
    this.#catalog = catalog;
    this.#replica = new Replica(catalog);
    this.#requests = socket.open((event, message) => {
      if (event === "merge") return this.#merge(parsed(message) as Delta);
      const change = parsed(message) as PresenceChange;
      this.#joined.get(change.topic)?.roster.tell(change);
    });
  }

  join(channel: Channel, push: Push): void {
    const { topic } = channel;
    let turnedAway: string | undefined;
    if (!this.#admitted) {
      this.#requests.handle("join", { topic: STORE_TOPIC }, (reply) => {
        if (isOk(reply)) this.#admitted = true;
        else turnedAway = reply.json;
      });
    }
    this.#requests.handle("join", { topic }, (reply) => {
      if (!isOk(reply)) {
        channel.close();
        return push.reply(turnedAway ?? reply.json);
      }
      const { response, watch, query, result, presence } = reply.parse() as OkReply<"topic">;
      const { resource } = query;
      const roster = new Roster(channel);
      this.#replica.apply({ put: response });
      this.#joined.set(topic, { channel, watch, resource, roster, keys: keysIn(this.#catalog, resource, result) });
      push.reply(reply.json);
      pushAggregates(channel, result);
      roster.tell({ here: presence });
    });
  }

  handle({ topic }: Channel, push: Push): void {
    if (push.event === "presence")
      return this.#requests.handle(
        "presence",
        { topic, state: push.payload },
        ({ json }) => push.reply(json),
        push.bytes,
      );
    const message = `a topic takes only "presence": push "${clip(push.event)}" to "${STORE_TOPIC}"`;
    push.reply(refusal({ reason: "bad_request", message }));
  }

  leave({ topic }: Channel): void {
    this.#socket.leave(this.#requests, topic, () => this.#joined.delete(topic));
  }

  close(): void {
    this.#requests.close();
  }

  #merge(delta: Delta): void {
    this.#replica.apply(delta);
    for (const joined of this.#joined.values()) {
      const result = delta.results?.[joined.watch];
      if (result || delta.patch) this.#update(joined, delta, result);
      if (result) pushAggregates(joined.channel, result);
      if (!result?.error) continue;
      this.#joined.delete(joined.channel.topic);
      joined.channel.close("phx_error");
    }
  }

  #update(joined: Joined, { patch = {} }: Delta, result: Result | undefined): void {
    const before = joined.keys;
    const now = (joined.keys = result ? keysIn(this.#catalog, joined.resource, result) : before);
    const patches = new Map(Object.entries(patch));
    const push = (event: string, listOf: (resource: string) => unknown[]) => {
      const lists = Array.from(this.#catalog.resources.keys(), (resource) => [resource, listOf(resource)] as const);
      if (lists.some(([, list]) => list.length > 0))
        joined.channel.push(event, JSON.stringify(Object.fromEntries(lists)));
    };
    push("update", (resource) => {
      const changed = (patches.get(resource) ?? [])
        .map((row) => this.#replica.keyOf(resource, row))
        .filter((key) => before.get(resource)?.has(keyText(key)) && now.get(resource)?.has(keyText(key)));
      return [...lacking(now, before, resource), ...changed].map((key) => this.#replica.get(resource, key));
    });
    push("remove", (resource) => lacking(before, now, resource));
  }
}
