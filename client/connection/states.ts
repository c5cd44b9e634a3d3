// The session's state machine: its states, its events, and what each event does in each state. It has no side effects.
// server-connection.ts sends it the events, and does the work that each state stands for.
//
//   start ─▶ preparing ─opened─▶ joining ─joined─▶ resuming ─resumed─▶ online
//                ▲                 │ refused for good ─▶ refused
//                └─retry─ waiting ◀┴ lost, from any state of the top row
import type { Socket } from "socket.io-client";
import type { TokenMark } from "./owner.ts";

/**
 * The state of a store's connection.
 *
 * - `connecting`: the first attempt under this token is under way.
 * - `online`: joined, and the map has caught up.
 * - `offline`: the map is kept as it was, and the store keeps trying.
 * - `unauthorized`: the token was refused, and the map is empty.
 * - `closed`: after `close()`.
 */
export type Status = "connecting" | "online" | "offline" | "unauthorized" | "closed";

/** What every state carries. */
interface Common {
  /** What the app is told. It stays `offline` or `unauthorized` through further attempts, until one succeeds. */
  readonly status: Status;
  /** Failed attempts in a row. They lengthen the wait before the next. */
  readonly failures: number;
  /** Whether the server's last answer to a join was to refuse the token. Nothing of the user's is shown while it was. */
  readonly tokenRefused: boolean;
}

export type SessionState = Common &
  (
    | { readonly name: "preparing" } // Getting the token, and reading what is saved.
    | { readonly name: "joining"; readonly socket: Socket; readonly mark: TokenMark } // Handshake, then `join`.
    | { readonly name: "resuming"; readonly socket: Socket } // The viewer is known, and the map is catching up.
    | { readonly name: "online"; readonly socket: Socket }
    | { readonly name: "waiting" } // For the next attempt.
    | { readonly name: "refused" } // Only `setToken` can help.
    | { readonly name: "closed" }
  );

export type SessionEvent =
  | { readonly type: "start" } // `connect` or `setToken`.
  | { readonly type: "opened"; readonly socket: Socket; readonly mark: TokenMark }
  | { readonly type: "joined" }
  | { readonly type: "refused"; readonly final: boolean } // Final unless a token function may give a better token.
  | { readonly type: "resumed" }
  | { readonly type: "lost" } // The socket closed, or the attempt failed.
  | { readonly type: "networkChanged" } // The browser went online or offline.
  | { readonly type: "retry" } // The wait is over.
  | { readonly type: "close" };

type Transitions = {
  [Name in SessionState["name"]]: {
    [Type in SessionEvent["type"]]: (
      state: Extract<SessionState, { name: Name }>,
      event: Extract<SessionEvent, { type: Type }>,
    ) => SessionState;
  };
};

export const FIRST_STATE: SessionState = { name: "waiting", status: "connecting", failures: 0, tokenRefused: false };

const ignore = (state: SessionState): SessionState => state;

function start({ tokenRefused }: Common): SessionState {
  return { name: "preparing", status: "connecting", failures: 0, tokenRefused };
}

function wait({ status, failures, tokenRefused }: Common): SessionState {
  const shown = status === "unauthorized" ? status : "offline";
  return { name: "waiting", status: shown, failures: failures + 1, tokenRefused };
}

/** Earlier failures say nothing about a new network. */
const waitBriefly = (state: Common): SessionState => wait({ ...state, failures: 0 });

function refuse({ failures }: Common, { final }: { final: boolean }): SessionState {
  return { name: final ? "refused" : "waiting", status: "unauthorized", failures: failures + 1, tokenRefused: true };
}

function close({ failures, tokenRefused }: Common): SessionState {
  return { name: "closed", status: "closed", failures, tokenRefused };
}

/** A new state or event does not compile until every cell that it adds is filled in. */
const TRANSITIONS: Transitions = {
  preparing: {
    start,
    opened: (state, { socket, mark }) => ({ ...state, name: "joining", socket, mark }),
    joined: ignore,
    refused: ignore,
    resumed: ignore,
    lost: wait,
    networkChanged: waitBriefly,
    retry: ignore,
    close,
  },
  joining: {
    start,
    opened: ignore,
    joined: ({ status, failures, socket }) => ({ name: "resuming", status, failures, tokenRefused: false, socket }),
    refused: refuse,
    resumed: ignore,
    lost: wait,
    networkChanged: waitBriefly,
    retry: ignore,
    close,
  },
  resuming: {
    start,
    opened: ignore,
    joined: ignore,
    refused: ignore,
    resumed: (state) => ({ ...state, name: "online", status: "online", failures: 0 }),
    lost: wait,
    networkChanged: waitBriefly,
    retry: ignore,
    close,
  },
  online: {
    start,
    opened: ignore,
    joined: ignore,
    refused: ignore,
    resumed: ignore,
    lost: wait,
    networkChanged: waitBriefly,
    retry: ignore,
    close,
  },
  waiting: {
    start,
    opened: ignore,
    joined: ignore,
    refused: ignore,
    resumed: ignore,
    lost: ignore,
    networkChanged: waitBriefly,
    retry: (state) => ({ ...state, name: "preparing" }),
    close,
  },
  refused: {
    start,
    opened: ignore,
    joined: ignore,
    refused: ignore,
    resumed: ignore,
    lost: ignore,
    networkChanged: waitBriefly,
    retry: ignore,
    close,
  },
  closed: {
    start: ignore,
    opened: ignore,
    joined: ignore,
    refused: ignore,
    resumed: ignore,
    lost: ignore,
    networkChanged: ignore,
    retry: ignore,
    close: ignore,
  },
};

/** The state after an event. It is the same object if the event is ignored, and a new one otherwise. */
export function nextState(state: SessionState, event: SessionEvent): SessionState {
  const transition = TRANSITIONS[state.name][event.type] as (state: SessionState, event: SessionEvent) => SessionState;
  return transition(state, event);
}

export const socketOf = (state: SessionState): Socket | undefined => ("socket" in state ? state.socket : undefined);
