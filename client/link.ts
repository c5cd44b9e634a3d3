// The connection: one socket at a time, joined, and replaced when it is lost.
import { io, type ManagerOptions, type Socket, type SocketOptions } from "socket.io-client";
import { PROTOCOL, STORE_TOPIC } from "../shared/constants.ts";
import type { Delta, EventName, Failure, OkReply, PresenceChange, Reply } from "../shared/protocol.ts";
import type { Signals } from "./signals.ts";
import { bytesOf } from "./values.ts";

export type Status = "connecting" | "online" | "offline" | "unauthorized" | "closed";
type Happening = "ready" | "lost" | "refused" | "restart" | "close";

const OPEN = { ready: "online", refused: "unauthorized", restart: "connecting", close: "closed" } as const;

const NEXT: Record<Status, Record<Happening, Status>> = {
  connecting: { ...OPEN, lost: "offline" },
  online: { ...OPEN, lost: "offline" },
  offline: { ...OPEN, lost: "offline" },
  unauthorized: { ...OPEN, lost: "unauthorized" },
  closed: { ready: "closed", lost: "closed", refused: "closed", restart: "closed", close: "closed" },
};

type MaybeToken = string | null | undefined;
export type Token = MaybeToken | (() => MaybeToken | Promise<MaybeToken>);
export type SocketSettings = Partial<ManagerOptions & SocketOptions>;

/** Room for the event's name and the packet's framing. */
export const ENVELOPE_BYTES = 64;

export interface LinkListener {
  /** Before each attempt, with its token, or `undefined` if the token function failed. */
  prepare(token: string | null | undefined, current: () => boolean): Promise<void>;
  /** The listener must end with `ready()` or `drop()`. */
  joined(reply: OkReply<"join">): void;
  /** `final` if only a new token can help. */
  refused(failure: Failure, final: boolean): void;
  /** No reply to an earlier request will come. */
  lost(): void;
  merge(delta: Delta): void;
  presence(change: PresenceChange): void;
  report(error: unknown): void;
}

const jittered = (first: number, most: number, tries: number): number =>
  Math.min(first * 2 ** tries, most) * (0.5 + Math.random());

export class Link {
  status: Status = "connecting";
  limits: OkReply<"join">["limits"] = { message_bytes: Infinity, finders: Infinity, retention_ms: Infinity };
  readonly #url: string;
  readonly #settings: SocketSettings;
  readonly #signals: Signals;
  readonly #listener: LinkListener;
  readonly #timers = new Set<ReturnType<typeof setTimeout>>();
  #token: Token;
  #socket: Socket | undefined;
  #attempt = 0;
  #failures = 0;

  constructor(url: string, settings: SocketSettings, signals: Signals, listener: LinkListener) {
    this.#url = url;
    this.#settings = settings;
    this.#signals = signals;
    this.#listener = listener;
    globalThis.addEventListener?.("online", this.#networkChanged);
    globalThis.addEventListener?.("offline", this.#networkChanged);
  }

  get online(): boolean {
    return this.status === "online";
  }

  start(token: Token): void {
    this.#token = token;
    this.#failures = 0;
    this.#hangUp("restart");
    void this.#dial();
  }

  ready(): void {
    this.#failures = 0;
    this.#move("ready");
  }

  /** Gives up this socket, and tries another after a while. */
  drop(why: "lost" | "refused" = "lost"): void {
    const { reconnectionDelay = 500, reconnectionDelayMax = 5000 } = this.#settings;
    this.#signals.step(() => {
      this.#hangUp(why);
      this.#later(jittered(reconnectionDelay, reconnectionDelayMax, this.#failures++), () => void this.#dial());
    });
  }

  close(): void {
    globalThis.removeEventListener?.("online", this.#networkChanged);
    globalThis.removeEventListener?.("offline", this.#networkChanged);
    this.#hangUp("close");
  }

  /**
   * Sends an event until it gets a lasting answer, or the socket is lost. The answer goes to a callback, as a promise
   * would let the next delta overtake it. The caller must hold back any event that has to follow this one.
   */
  request<E extends EventName | "topic">(
    event: EventName,
    payload: object,
    then: (reply: Reply<E>) => void,
    tries = 0,
  ): void {
    const socket = this.#socket!;
    const answer = (reply: Reply<E>) => socket === this.#socket && this.#signals.step(() => then(reply));
    const most = this.limits.message_bytes;
    const bytes = bytesOf(payload) + ENVELOPE_BYTES;
    if (bytes > most) {
      const message = `a message may have ${most} bytes (limits.messageBytes), and this ${event} has ${bytes}`;
      return queueMicrotask(() => answer({ status: "error", response: { reason: "too_large", message } }));
    }
    socket.timeout(this.#settings.ackTimeout ?? 60_000).emit(event, payload, (silence: unknown, reply: Reply<E>) => {
      if (socket !== this.#socket) return;
      if (silence) return this.drop();
      const reason = reply.status === "error" && (reply.response as Failure).reason;
      if (reason !== "rate_limited" && reason !== "unavailable") return answer(reply);
      this.#later(jittered(100, 3000, tries), () => this.request(event, payload, then, tries + 1));
    });
  }

  readonly #networkChanged = ({ type }: Event): void => {
    if (type === "offline" && this.online) this.drop();
    else if (type === "online" && this.status === "offline") {
      this.#failures = 0;
      this.drop();
    }
  };

  #move(happening: Happening): void {
    this.status = NEXT[this.status][happening];
    this.#signals.touch(this);
  }

  #later(ms: number, work: () => void): void {
    if (this.status === "closed") return;
    const timer = setTimeout(() => this.#timers.delete(timer) && work(), ms);
    this.#timers.add(timer);
  }

  #hangUp(why: Happening): void {
    const socket = this.#socket;
    this.#socket = undefined;
    this.#attempt++;
    socket?.off().disconnect();
    for (const timer of this.#timers) clearTimeout(timer);
    this.#timers.clear();
    this.#move(why);
    this.#listener.lost();
  }

  async #dial(): Promise<void> {
    const attempt = this.#attempt;
    const current = () => attempt === this.#attempt && this.status !== "closed";
    const listener = this.#listener;
    let token: MaybeToken;
    try {
      // Not at once, so that a token function may use the store that `connect` is about to return.
      const given = await Promise.resolve(this.#token);
      token = (typeof given === "function" ? await given() : given) ?? null;
    } catch (error) {
      if (this.#failures === 0) listener.report(error);
    }
    if (current()) await listener.prepare(token, current);
    if (!current()) return;
    if (token === undefined) return this.drop();

    const socket = (this.#socket = io(this.#url, {
      // Polling needs sticky sessions where there are several servers, so it is only the fallback.
      transports: ["websocket", "polling"],
      tryAllTransports: true,
      ...this.#settings,
      auth: token === null ? {} : { token },
      forceNew: true,
      autoConnect: true,
      // Socket.IO would not come back after `end`, and its retries would send an event again on a new socket.
      reconnection: false,
      retries: 0,
    }));
    socket
      .on("connect", () => this.request<"join">("join", { topic: STORE_TOPIC }, (reply) => this.#joined(reply)))
      .on("connect_error", () => this.drop())
      .on("disconnect", () => this.drop())
      .on("merge", (delta: Delta) => this.#signals.step(() => listener.merge(delta)))
      .on("presence", (change: PresenceChange) => this.#signals.step(() => listener.presence(change)));
// Socket.IO does not notice a close before the handshake, as from a proxy with no server behind it.
socket.io.engine.on("close", () => socket === this.#socket && !socket.connected && this.drop());
  }

  #joined(reply: Reply<"join">): void {
    if (reply.status === "ok" && reply.response.protocol === PROTOCOL) {
      this.limits = reply.limits;
      return this.#listener.joined(reply);
    }
    if (reply.status === "ok" || reply.response.reason !== "unauthorized") {
      const cause = reply.status === "ok" ? "the server speaks another protocol version" : reply.response.message;
      this.#listener.report(new Error(`cannot join the store: ${cause}`));
      return this.drop();
    }
    const final = typeof this.#token !== "function";
    if (final) this.#hangUp("refused");
    else this.drop("refused");
    this.#listener.refused(reply.response, final);
  }
}
