// Watches and topics. Equal ones share a watch on the server, and each has at most one event under way.
import type { ReplenishError } from "../../shared/errors.ts";
import type { Delta, EventName, Member, PresenceChange, Reply, Result } from "../../shared/protocol.ts";
import type { WireQuery } from "../../shared/query.ts";
import type { Link } from "../connection/server-connection.ts";
import { UNKNOWN, type Signals } from "../store/observers.ts";
import type { Tables } from "../store/row-map.ts";
import { equal, errorOf, freeze } from "../values.ts";
import { createView, type Page } from "../store/page-builder.ts";

export type Subject = WireQuery | { topic: string };

export interface Watch {
  readonly name: string;
  readonly subject: Subject;
  readonly topic: string | undefined;
  users: number;
  view: ReturnType<typeof createView>;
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

export type Watches = ReturnType<typeof createWatches>;

export function createWatches(link: Link, tables: Tables, signals: Signals, report: (error: unknown) => void) {
  const byId = new Map<string, Watch>();
  const states = new Map<string, Member["state"]>();

  const watches = {
    /** Presence states by topic. */
    states,
    all: new Map<string, Watch>(),
    /** Called for each watch whose result changes or goes; `asked` if the app brought that about. */
    onChange: undefined as ((name: string, asked: boolean) => void) | undefined,
    use(subject: Subject): Watch {
      const watch = watchOf(subject);
      watch.users++;
      soon(watch);
      return watch;
    },

    leave(watch: Watch): void {
      watch.users--;
      soon(watch);
    },

    page(watch: Watch): Page | typeof UNKNOWN {
      signals.track(watch);
      if (watch.error) throw watch.error;
      return watch.result ? watch.view(watch.query!, watch.result) : UNKNOWN;
    },

    here(watch: Watch): readonly Member[] | typeof UNKNOWN {
      signals.track(watch.subject);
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

    restore(subject: Subject, query: WireQuery, result: Result): void {
      const watch = watchOf(subject);
      watch.query = query;
      setResult(watch, result);
    },

    /** The watches for a `resume`. Those that nobody observes were kept until now, to serve the app while offline. */
    wanted(): Watch[] {
      for (const watch of watches.all.values()) if (watch.users === 0) remove(watch);
      return [...watches.all.values()].filter((watch) => watch.result);
    },

    /** Before the delta of a `resume` is merged. */
    resumed(sent: readonly Watch[], ids: readonly string[]): void {
      sent.forEach((watch, i) => byId.set((watch.id = ids[i]!), watch));
      for (const watch of watches.all.values()) soon(watch);
    },

    /** Forgets every result. What the app still observes is asked for again. */
    reset(): void {
      for (const watch of watches.all.values()) {
        watch.result = undefined;
        watch.view = createView(tables);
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

  function watchOf(subject: Subject): Watch {
    const name = JSON.stringify(subject);
    const topic = "resource" in subject ? undefined : subject.topic;
    const watch = watches.all.get(name) ?? { name, subject, topic, users: 0, view: createView(tables) };
    watches.all.set(name, watch);
    return watch;
  }

  function setHere(watch: Watch, here: readonly Member[]): void {
    if (equal(watch.here, here)) return;
    watch.here = freeze(here);
    signals.touch(watch.subject);
  }

  function setResult(watch: Watch, result: Result): void {
    if (result.error) {
      watch.error = errorOf(result.error);
      remove(watch);
      signals.touch(watch.subject);
    } else {
      watch.result = result;
      watches.onChange?.(watch.name, false);
    }
    signals.touch(watch);
  }

  function remove(watch: Watch): void {
    watches.all.delete(watch.name);
    byId.delete(watch.id!);
    states.delete(watch.topic!);
    watches.onChange?.(watch.name, false);
  }

  /** Not at once, so that an observer that leaves and comes back in one tick costs nothing. */
  function soon(watch: Watch): void {
    queueMicrotask(() => advance(watch));
  }

  function advance(watch: Watch): void {
    const { topic, id, users } = watch;
    if (watch.busy || watches.all.get(watch.name) !== watch) return;
    if (users === 0 && !id && !watch.result) return remove(watch);
    if (!link.online) return;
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
    watch: Watch,
    event: EventName,
    payload: object,
    then: (reply: Reply<E>) => void,
  ): void {
    watch.busy = true;
    link.request<E>(event, payload, (reply) => {
      watch.busy = false;
      then(reply);
      soon(watch);
    });
  }

  function start(watch: Watch): void {
    const { topic, subject } = watch;
    send<"topic">(watch, topic === undefined ? "watch" : "join", subject, (reply) => {
      if (reply.status === "error") return setResult(watch, { ids: [], error: reply.response });
      tables.apply({ put: reply.response, cursor: reply.cursor });
      byId.set((watch.id = reply.watch), watch);
      watch.query = topic === undefined ? (subject as WireQuery) : reply.query;
      setResult(watch, reply.result);
      watches.onChange?.(watch.name, true);
      if (topic !== undefined) setHere(watch, reply.presence);
    });
  }

  function stop(watch: Watch): void {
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
