import type { ManagerOptions, SocketOptions } from "socket.io-client";

export type MaybeToken = string | null | undefined;

/** A token, nothing for a signed-out user, or a function that gives either. */
export type Token = MaybeToken | (() => MaybeToken | Promise<MaybeToken>);

/** Socket.IO's options, without those that the store sets itself. */
export type SocketSettings = Partial<Omit<ManagerOptions & SocketOptions, "auth" | "autoConnect" | "retries">>;

export type Timing = ReturnType<typeof timingOf>;

/** The times that the store takes from Socket.IO's options, with their defaults. */
export function timingOf(settings: SocketSettings) {
  const timeoutMs = settings.timeout || 20_000;
  return {
    /** The longest wait for anything outside the client. */
    timeoutMs,
    firstRetryMs: settings.reconnectionDelay ?? 500,
    longestRetryMs: settings.reconnectionDelayMax ?? 5000,
    replyMs: settings.ackTimeout ?? timeoutMs,
    /** For an event that got no reply last time: on a slow network, it might never get one within `replyMs`. */
    slowReplyMs: settings.ackTimeout ?? 3 * timeoutMs,
  };
}
