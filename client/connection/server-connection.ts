// The connection: one socket at a time, joined, and replaced when it is lost.
import { io, type ManagerOptions, type Socket, type SocketOptions } from "socket.io-client";
import { PROTOCOL, STORE_TOPIC } from "../../shared/constants.ts";
import type { Delta, EventName, Failure, OkReply, PresenceChange, Reply } from "../../shared/protocol.ts";
import type { Observers } from "../store/observers.ts";
import { bytesOf, errorOf } from "../values.ts";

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
export type SocketSettings = Partial<Omit<ManagerOptions & SocketOptions, "auth" | "autoConnect" | "retries">>;

/** Room for the event's name and the packet's framing. */
export const ENVELOPE_BYTES = 64;

interface ServerConnectionListener {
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

export type ServerConnection = ReturnType<typeof createServerConnection>;

export function createServerConnection(
  url: string,
  settings: SocketSettings,
  observers: Observers,
  listener: ServerConnectionListener,
) {
  const timers = new Set<ReturnType<typeof setTimeout>>();
  let source: Token;
  let active: Socket | undefined;
  let attempts = 0;
  let failures = 0;
  // A browser knows before any timeout does.
  const networkChanged = (): void => {
    failures = 0;
    connection.drop();
  };

  const connection = {
    status: "connecting" as Status,
    /** Only `message_bytes` is read before a join. */
    limits: { message_bytes: Infinity } as OkReply<"join">["limits"],
    get online(): boolean {
      return connection.status === "online";
    },

    start(token: Token): void {
      source = token;
      failures = 0;
      hangUp("restart");
      void dial();
    },

    ready(): void {
      failures = 0;
      move("ready");
    },

    /** Gives up this socket, and tries another after a while. */
    drop(why: "lost" | "refused" = "lost"): void {
      const { reconnectionDelay = 500, reconnectionDelayMax = 5000 } = settings;
      observers.batch(() => {
        hangUp(why);
        later(jittered(reconnectionDelay, reconnectionDelayMax, failures++), () => void dial());
      });
    },

    close(): void {
      globalThis.removeEventListener?.("online", networkChanged);
      globalThis.removeEventListener?.("offline", networkChanged);
      hangUp("close");
    },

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
      const socket = active!;
      const answer = (reply: Reply<E>) => socket === active && observers.batch(() => then(reply));
      const most = connection.limits.message_bytes;
      const bytes = bytesOf(payload) + ENVELOPE_BYTES;
      if (bytes > most) {
        const message = `a message may have ${most} bytes (limits.messageBytes), and this ${event} has ${bytes}`;
        return queueMicrotask(() => answer({ status: "error", response: { reason: "too_large", message } }));
      }
      socket.timeout(settings.ackTimeout ?? 60_000).emit(event, payload, (silence: unknown, reply: Reply<E>) => {
        if (socket !== active) return;
        if (silence) return connection.drop();
        const reason = reply.status === "error" && (reply.response as Failure).reason;
        if (reason !== "rate_limited" && reason !== "unavailable") return answer(reply);
        later(jittered(100, 3000, tries), () => connection.request(event, payload, then, tries + 1));
      });
    },
  };

  function move(happening: Happening): void {
    connection.status = NEXT[connection.status][happening];
    observers.notify(connection);
  }

  function later(ms: number, work: () => void): void {
    if (connection.status === "closed") return;
    const timer = setTimeout(() => timers.delete(timer) && work(), ms);
    timers.add(timer);
  }

  function hangUp(why: Happening): void {
    const socket = active;
    active = undefined;
    attempts++;
    socket?.off().disconnect();
    for (const timer of timers) clearTimeout(timer);
    timers.clear();
    move(why);
    listener.lost();
  }

  async function dial(): Promise<void> {
    const attempt = attempts;
    const current = () => attempt === attempts && connection.status !== "closed";

    let token: MaybeToken;
    try {
      // Not at once, so that a token function may use the store that `connect` is about to return.
      await Promise.resolve();
      token = (typeof source === "function" ? await source() : source) ?? null;
    } catch (error) {
      if (failures === 0) listener.report(error);
    }
    if (current()) await listener.prepare(token, current);
    if (!current()) return;
    if (token === undefined) return connection.drop();

    const socket = (active = io(url, {
      // Polling needs sticky sessions where there are several servers, so it is only the fallback.
      transports: ["websocket", "polling"],
      tryAllTransports: true,
      ...settings,
      auth: { token: token ?? undefined },
      forceNew: true,

      // Socket.IO would not come back after `end`, nor ask for a new token.
      reconnection: false,
    }));
    socket
      .on("connect", () => connection.request<"join">("join", { topic: STORE_TOPIC }, joined))
      .on("connect_error", () => connection.drop())
      .on("merge", (delta: Delta) => observers.batch(() => listener.merge(delta)))
      .on("presence", (change: PresenceChange) => observers.batch(() => listener.presence(change)));
    // Unlike `disconnect`, this also tells of a close before the handshake, as from a proxy with no server behind it.
    socket.io.engine.on("close", () => socket === active && connection.drop());
  }

  function joined(reply: Reply<"join">): void {
    if (reply.status === "ok") {
      connection.limits = reply.limits;
      if (reply.response.protocol === PROTOCOL) return listener.joined(reply);
    }
    if (reply.status === "ok" || reply.response.reason !== "unauthorized") {
      listener.report(
        reply.status === "ok" ? new Error("the server has another protocol version") : errorOf(reply.response),
      );
      return connection.drop();
    }
    const final = typeof source !== "function";
    if (final) hangUp("refused");
    else connection.drop("refused");
    listener.refused(reply.response, final);
  }

  globalThis.addEventListener?.("online", networkChanged);
  globalThis.addEventListener?.("offline", networkChanged);
  return connection;
}
