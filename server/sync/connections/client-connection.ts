import { PROTOCOL, STORE_TOPIC } from "../../../shared/constants.ts";
import { ReplenishError } from "../../../shared/errors.ts";
import { events, type EventName, type Failure, type OkReply, type ServerEvents } from "../../../shared/protocol.ts";
import type { Viewer } from "../../app/viewer.ts";
import { clip, mistake, parse } from "../../query/mistakes.ts";
import { Bucket } from "./token-bucket.ts";
import { Client, viewerKey } from "./client-state.ts";
import { handlers, OK, type Context } from "../requests/handlers.ts";
import type { Hub } from "../sync-service.ts";
import { Encoded, type Peer, type Session } from "./transport-interface.ts";

/** The longest that Node lets a timer wait. */
const LONGEST_WAIT_MS = 2 ** 31 - 1;

/**
 * Events of one lane keep their order in that lane's own queue, so they can be under way together. An event of
 * another lane waits for them. Those that first ask the app go alone.
 */
type Lane = "read" | "write" | "alone";

const laneOf = (event: string, payload: unknown): Lane => {
  if (event === "mutate") return "write";
  const store = event === "leave" && (payload as { topic?: unknown } | null)?.topic === STORE_TOPIC;
  return event === "join" || event === "resume" || store ? "alone" : "read";
};

interface Waiting {
  event: string;
  payload: unknown;
  reply: (message: Encoded) => void;
  bytes: number;
}

/** One socket: its viewer, the order of its events, and its limits. */
export class Connection implements Session {
  /** Viewers whose connections were ended while this one's token was being checked. */
  kicked: string[] | undefined = undefined;
  readonly #hub: Hub;
  readonly #token: unknown;
  readonly #peer: Peer;
  readonly #rate: Bucket;
  readonly #waiting: Waiting[] = [];
  #client: Client | undefined = undefined;
  #lane: Lane = "alone";
  #underWay = 0;
  #bytes = 0;
  #starting = false;
  #closed = false;
  #expiry: NodeJS.Timeout | undefined = undefined;

  constructor(hub: Hub, token: unknown, peer: Peer) {
    this.#hub = hub;
    this.#token = token;
    this.#peer = peer;
    this.#rate = new Bucket(hub.limits.eventsPerSecond, hub.limits.eventsPerSecond);
  }

  get viewer(): Viewer | undefined {
    return this.#client?.viewer;
  }

  get holdsRows(): boolean {
    return this.#client !== undefined && this.#client.watches.size + this.#client.fetched.length > 0;
  }

  handle(event: string, payload: unknown, reply: Waiting["reply"], bytes = 0): void {
    if (this.#closed) return;
    const { eventsPerSecond, messageBytes } = this.#hub.limits;
    const backlog =
      this.#waiting.length + this.#underWay >= 2 * eventsPerSecond || this.#bytes + bytes > 4 * messageBytes;
    if (backlog || this.#rate.level < 1) {
      const message = backlog
        ? "too many events are waiting for their replies"
        : `a connection may send ${eventsPerSecond} events a second`;
      if (this.#keepingUp()) reply(errorReply({ reason: "rate_limited", message }));
      return;
    }
    this.#rate.spend(1);
    this.#bytes += bytes;
    this.#waiting.push({ event, payload, reply, bytes });
    this.#startWaiting();
  }

  send<E extends "merge" | "presence">(event: E, message: Encoded<ServerEvents[E]>): void {
    if (this.#keepingUp()) this.#peer.send(event, message);
  }

  unsent(): number {
    return this.#peer.unsent();
  }

  end(failure?: Failure): void {
    if (this.#closed) return;
    this.close();
    this.#peer.end(failure);
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#waiting.length = 0;
    this.#leaveStore();
    this.#hub.closed(this);
  }

  /** Drops a client that has stopped reading. It resumes when it can. */
  #keepingUp(): boolean {
    if (!this.#closed && this.#peer.unsent() > this.#hub.limits.unsentBytes) {
      this.#hub.dropping();
      this.end();
    }
    return !this.#closed;
  }

  #startWaiting(): void {
    if (this.#starting) return;
    this.#starting = true;
    for (let next = this.#waiting[0]; next; next = this.#waiting[0]) {
      const lane = laneOf(next.event, next.payload);
      if (this.#underWay > 0 && (lane !== this.#lane || lane === "alone")) break;
      this.#waiting.shift();
      this.#lane = lane;
      this.#underWay++;
      this.#start(next);
    }
    this.#starting = false;
  }

  #start({ event, payload, reply, bytes }: Waiting): void {
    let answered = false;
    const answer = (message: Encoded) => {
      if (answered) return;
      answered = true;
      if (this.#keepingUp()) reply(message);
      this.#underWay--;
      this.#bytes -= bytes;
      this.#startWaiting();
    };
    const context: Context = {
      hub: this.#hub,
      client: this.#client!,
      ok: (json) => answer(new Encoded(json)),
      fail: (error) => answer(errorReply(this.#hub.engine.explain(error))),
    };
    try {
      this.#dispatch(event, payload, context)?.catch((error: unknown) => context.fail(error));
    } catch (error) {
      context.fail(error);
    }
  }

  #dispatch(event: string, given: unknown, context: Context): void | Promise<void> {
    if (!Object.hasOwn(events, event)) throw mistake("", `unknown event "${clip(event)}"`);
    const notJoined = () => new ReplenishError("not_joined", `join "${STORE_TOPIC}" first`);
    if (!this.#client && event !== "join") throw notJoined();
    const payload = parse<unknown>(events[event as EventName], given);
    if ((event === "join" || event === "leave") && (payload as { topic: string }).topic === STORE_TOPIC) {
      if (event === "join") return this.#joinStore(context);
      this.#leaveStore();
      return context.ok(OK);
    }
    if (!this.#client) throw notJoined();
    return handlers[event as EventName](context, payload as never);
  }

  async #joinStore(context: Context): Promise<void> {
    const hub = this.#hub;
    if (!this.#client) {
      const kicked: string[] = (this.kicked = []);
      const viewer = await hub.authenticate(this.#token).finally(() => (this.kicked = undefined));
      if (viewer && kicked.includes(viewerKey(viewer.id)))
        throw new ReplenishError("unavailable", "this viewer's connections were just ended");
      if (this.#closed) return;
      this.#client = new Client(this, viewer, hub.limits);
      if (viewer?.expiresAt !== undefined) this.#expireAt(viewer.expiresAt);
    }
    const { messageBytes, finders, retentionMs } = hub.limits;
    const reply: OkReply<"join"> = {
      status: "ok",
      response: { protocol: PROTOCOL, resources: hub.catalog.info },
      viewer: this.viewer?.id ?? null,
      limits: { message_bytes: messageBytes, finders, retention_ms: retentionMs },
    };
    context.ok(JSON.stringify(reply));
  }

  #leaveStore(): void {
    clearTimeout(this.#expiry);
    if (this.#client) this.#hub.pump.leave(this.#client);
    this.#client = undefined;
  }

  #expireAt(time: number): void {
    const check = () =>
      Date.now() >= time
        ? this.end({ reason: "unauthorized", message: "the token has expired" })
        : this.#expireAt(time);
    this.#expiry = setTimeout(check, Math.min(time - Date.now(), LONGEST_WAIT_MS)).unref();
  }
}

const errorReply = (response: Failure): Encoded => Encoded.of({ status: "error", response });
