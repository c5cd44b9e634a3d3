// Watches and topics. Equal ones share a watch on the server, and each has at most one event under way.
import type { ReplenishError } from "../../shared/errors.ts";
import type { Delta, EventName, Member, PresenceChange, Reply, Result } from "../../shared/protocol.ts";
import type { WireQuery } from "../../shared/query.ts";
import type { ServerConnection } from "../connection/server-connection.ts";
import { UNKNOWN, type Observers } from "../store/observers.ts";
import type { RowMap } from "../store/row-map.ts";
import { equal, errorOf, freeze } from "../values.ts";
import { createPageBuilder, type Page } from "../store/page-builder.ts";

export type WatchSubject = WireQuery | { topic: string };

export interface SharedWatch {
  readonly name: string;
  readonly subject: WatchSubject;
  readonly topic: string | undefined;
  users: number;
  view: ReturnType<typeof createPageBuilder>;
  query?: WireQuery;
  result?: Result;
  error?: ReplenishError;
  /** The server's name for it on this connection. */
  id?: string;
  busy?: boolean;
  here?: readonly Member[];
  /** The presence state that this connection was last given. */
  told?: Member["state"];
}

const NOBODY: readonly Member[] = Object.freeze([]);

export type SharedWatches = ReturnType<typeof createWatches>;

export function createWatches(
  connection: ServerConnection,
  rowMap: RowMap,
  observers: Observers,
  report: (error: unknown) => void,
) {
  const byId = new Map<string, SharedWatch>();
  const states = new Map<string, Member["state"]>();

  const watches = {
    /** Presence states by topic. */
    states,
    all: new Map<string, SharedWatch>(),
    /** Called for each watch whose result changes or goes; `asked` if the app brought that about. */
    onChange: undefined as ((name: string, asked: boolean) => void) | undefined,
    use(subject: WatchSubject): SharedWatch {
      const watch = watchOf(subject);
      watch.users++;
      soon(watch);
      return watch;
    },

    leave(watch: SharedWatch): void {
      watch.users--;
      soon(watch);
    },

    page(watch: SharedWatch): Page | typeof UNKNOWN {
      observers.track(watch);
      if (watch.error) throw watch.error;
      return watch.result ? watch.view(watch.query!, watch.result) : UNKNOWN;
    },

    here(watch: SharedWatch): readonly Member[] | typeof UNKNOWN {
      observers.track(watch.subject);
      if (watch.error) throw watch.error;
      return watch.here ?? UNKNOWN;
    },

    setPresence(topic: string, state: Member["state"]): void {
      if (!equal(states.get(topic), state)) states.set(topic, state);
      const watch = watches.all.get(JSON.stringify({ topic }));
      if (watch) soon(watch);
    },

    presence({ topic, here, joins = [], leaves = [] }: PresenceChange): void {
      const watch = watches.all.get(JSON.stringify({ topic }));
      if (!watch?.id || !(here ?? watch.here)) return;
      const members = new Map([...(here ?? watch.here!), ...joins].map((member) => [String(member.id), member]));
      for (const id of leaves) members.delete(String(id));
      setHere(watch, [...members.values()]);
    },

    merge(results: Delta["results"] = {}): void {
      for (const [id, result] of Object.entries(results)) {
        const watch = byId.get(id);
        if (watch) setResult(watch, result);
      }
    },

    restore(subject: WatchSubject, query: WireQuery, result: Result): void {
      const watch = watchOf(subject);
      watch.query = query;
      setResult(watch, result);
    },

    /** The watches for a `resume`. Those that nobody observes were kept until now, to serve the app while offline. */
    wanted(): SharedWatch[] {
      for (const watch of watches.all.values()) if (watch.users === 0) remove(watch);
      return [...watches.all.values()].filter((watch) => watch.result);
    },

    /** Before the delta of a `resume` is merged. */
    resumed(sent: readonly SharedWatch[], ids: readonly string[]): void {
      sent.forEach((watch, i) => byId.set((watch.id = ids[i]!), watch));
      for (const watch of watches.all.values()) soon(watch);
    },

    /** Forgets every result. What the app still observes is asked for again. */
    reset(): void {
      for (const watch of watches.all.values()) {
        watch.result = undefined;
        watch.view = createPageBuilder(rowMap);
        watches.onChange?.(watch.name, false);
      }
    },

    lost(): void {
      byId.clear();
      for (const watch of watches.all.values()) {
        watch.id = watch.busy = watch.told = undefined;
        if (watch.here) setHere(watch, NOBODY);
      }
    },
  };

  function watchOf(subject: WatchSubject): SharedWatch {
    const name = JSON.stringify(subject);
    const topic = "resource" in subject ? undefined : subject.topic;
    const watch = watches.all.get(name) ?? { name, subject, topic, users: 0, view: createPageBuilder(rowMap) };
    watches.all.set(name, watch);
    return watch;
  }

  function setHere(watch: SharedWatch, here: readonly Member[]): void {
    if (equal(watch.here, here)) return;
    watch.here = freeze(here);
    observers.notify(watch.subject);
  }

  function setResult(watch: SharedWatch, result: Result): void {
    if (result.error) {
      watch.error = errorOf(result.error);
      remove(watch);
      observers.notify(watch.subject);
    } else {
      watch.result = result;
      watches.onChange?.(watch.name, false);
    }
    observers.notify(watch);
  }

  function remove(watch: SharedWatch): void {
    watches.all.delete(watch.name);
    byId.delete(watch.id!);
    states.delete(watch.topic!);
    watches.onChange?.(watch.name, false);
  }

  /** Not at once, so that an observer that leaves and comes back in one tick costs nothing. */
  function soon(watch: SharedWatch): void {
    queueMicrotask(() => advance(watch));
  }

  function advance(watch: SharedWatch): void {
    const { topic, id, users } = watch;
    if (watch.busy || watches.all.get(watch.name) !== watch) return;
    if (users === 0 && !id && !watch.result) return remove(watch);
    if (!connection.online) return;
    const state = states.get(topic!);
    if (!id) start(watch);
    else if (users === 0) stop(watch);
    else if (state && state !== watch.told) {
      watch.told = state;
      send<"presence">(watch, "presence", { topic, state }, (reply) => {
        // A signed-out viewer has no presence, which is no mistake of the app's.
        if (reply.status === "error" && reply.response.reason === "too_large") report(errorOf(reply.response));
      });
    }
  }

  function send<E extends "topic" | "presence">(
    watch: SharedWatch,
    event: EventName,
    payload: object,
    then: (reply: Reply<E>) => void,
  ): void {
    watch.busy = true;
    connection.request<E>(event, payload, (reply) => {
      watch.busy = false;
      then(reply);
      soon(watch);
    });
  }

  function start(watch: SharedWatch): void {
    const { topic, subject } = watch;
    send<"topic">(watch, topic === undefined ? "watch" : "join", subject, (reply) => {
      if (reply.status === "error") return setResult(watch, { ids: [], error: reply.response });
      rowMap.apply({ put: reply.response, cursor: reply.cursor });
      byId.set((watch.id = reply.watch), watch);
      watch.query = topic === undefined ? (subject as WireQuery) : reply.query;
      setResult(watch, reply.result);
      watches.onChange?.(watch.name, true);
      if (topic !== undefined) setHere(watch, reply.presence);
    });
  }

  function stop(watch: SharedWatch): void {
    const { topic, id } = watch;
    // Its rows are about to go, so an observer that comes now must wait for a new result.
    byId.delete(id!);
    states.delete(topic!);
    watch.id = watch.result = watch.here = watch.told = undefined;
    watches.onChange?.(watch.name, false);
    if (topic === undefined) send(watch, "unwatch", { watch: id }, () => {});
    else send(watch, "leave", { topic }, () => {});
  }

  return watches;
}
