import type { ManagerOptions, SocketOptions } from "socket.io-client";

export type MaybeToken = string | null | undefined;

/** A token, nothing for a signed-out user, or a function that gives either. */
export type Token = MaybeToken | (() => MaybeToken | Promise<MaybeToken>);

/** Socket.IO's options, without those that the store sets itself. */
export type SocketSettings = Partial<Omit<ManagerOptions & SocketOptions, "auth" | "autoConnect" | "retries">>;

export type Timing = ReturnType<typeof timingOf>;

/** The times that the store takes from Socket.IO's options, with their defaults. */
export function timingOf(settings: SocketSettings) {
  return {
    firstRetryMs: settings.reconnectionDelay ?? 500,
    longestRetryMs: settings.reconnectionDelayMax ?? 5000,
    replyMs: settings.ackTimeout ?? 60_000,
  };
}
