// Watches and topics. Equal ones share a watch on the server, and each has at most one event under way.
import type { ReplenishError } from "../shared/errors.ts";
import type { Delta, EventName, Member, PresenceChange, Reply, Result } from "../shared/protocol.ts";
import type { WireQuery } from "../shared/query.ts";
import type { Link } from "./link.ts";
import { UNKNOWN, type Signals } from "./signals.ts";
import type { Tables } from "./tables.ts";
import { equal, errorOf, freeze } from "./values.ts";
import { View, type Page } from "./view.ts";

export type Subject = WireQuery | { topic: string };

export interface Watch {
  readonly name: string;
  readonly subject: Subject;
  readonly topic: string | undefined;
  users: number;
  view: View;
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

export class Watches {
  readonly all = new Map<string, Watch>();
  /** Called for each watch whose result changes or goes; `asked` if the app brought that about. */
  onChange: ((name: string, asked: boolean) => void) | undefined;
  readonly #link: Link;
  readonly #tables: Tables;
  readonly #signals: Signals;
  readonly #report: (error: unknown) => void;
  readonly #byId = new Map<string, Watch>();
  readonly #states = new Map<string, Member["state"]>();

  constructor(link: Link, tables: Tables, signals: Signals, report: (error: unknown) => void) {
    this.#link = link;
    this.#tables = tables;
    this.#signals = signals;
    this.#report = report;
  }

  use(subject: Subject): Watch {
    const watch = this.#watchOf(subject);
    watch.users++;
    this.#soon(watch);
    return watch;
  }

  leave(watch: Watch): void {
    watch.users--;
    this.#soon(watch);
  }

  page(watch: Watch): Page | typeof UNKNOWN {
    this.#signals.track(watch);
    if (watch.error) throw watch.error;
    return watch.result ? watch.view.page(this.#tables, watch.query!, watch.result) : UNKNOWN;
  }

  here(watch: Watch): readonly Member[] | typeof UNKNOWN {
    this.#signals.track(watch.subject);
    if (watch.error) throw watch.error;
    return watch.here ?? UNKNOWN;
  }

  setPresence(topic: string, state: Member["state"]): void {
    if (!equal(this.#states.get(topic), state)) this.#states.set(topic, state);
    const watch = this.all.get(JSON.stringify({ topic }));
    if (watch) this.#soon(watch);
  }

  presence({ topic, here, joins = [], leaves = [] }: PresenceChange): void {
    const watch = this.all.get(JSON.stringify({ topic }));
    if (!watch?.id || !(here ?? watch.here)) return;
    const members = new Map([...(here ?? watch.here!), ...joins].map((member) => [String(member.id), member]));
    for (const id of leaves) members.delete(String(id));
    this.#setHere(watch, [...members.values()]);
  }

  merge(results: Delta["results"] = {}): void {
    for (const [id, result] of Object.entries(results)) {
      const watch = this.#byId.get(id);
      if (watch) this.#setResult(watch, result);
    }
  }

  restore(subject: Subject, query: WireQuery, result: Result): void {
    const watch = this.#watchOf(subject);
    watch.query = query;
    this.#setResult(watch, result);
  }

  /** The watches for a `resume`. Those that nobody observes were kept until now, to serve the app while offline. */
  wanted(): Watch[] {
    for (const watch of this.all.values()) if (watch.users === 0) this.#remove(watch);
    return [...this.all.values()].filter((watch) => watch.result);
  }

  /** Before the delta of a `resume` is merged. */
  resumed(watches: readonly Watch[], ids: readonly string[]): void {
    watches.forEach((watch, i) => this.#byId.set((watch.id = ids[i]!), watch));
    for (const watch of this.all.values()) this.#soon(watch);
  }

  /** Forgets every result. What the app still observes is asked for again. */
  reset(): void {
    for (const watch of this.all.values()) {
      watch.result = undefined;
      watch.view = new View();
      this.onChange?.(watch.name, false);
    }
  }

  forgetPresence(): void {
    this.#states.clear();
  }

  lost(): void {
    this.#byId.clear();
    for (const watch of this.all.values()) {
      watch.id = watch.busy = watch.told = undefined;
      if (watch.here) this.#setHere(watch, NOBODY);
    }
  }

  #watchOf(subject: Subject): Watch {
    const name = JSON.stringify(subject);
    const topic = "resource" in subject ? undefined : subject.topic;
    const watch = this.all.get(name) ?? { name, subject, topic, users: 0, view: new View() };
    this.all.set(name, watch);
    return watch;
  }

  #setHere(watch: Watch, here: readonly Member[]): void {
    if (equal(watch.here, here)) return;
    watch.here = freeze(here);
    this.#signals.touch(watch.subject);
  }

  #setResult(watch: Watch, result: Result): void {
    if (result.error) {
      watch.error = errorOf(result.error);
      this.#remove(watch);
      this.#signals.touch(watch.subject);
    } else {
      watch.result = result;
      this.onChange?.(watch.name, false);
    }
    this.#signals.touch(watch);
  }

  #remove(watch: Watch): void {
    this.all.delete(watch.name);
    this.#byId.delete(watch.id!);
    this.#states.delete(watch.topic!);
    this.onChange?.(watch.name, false);
  }

  /** Not at once, so that an observer that leaves and comes back in one tick costs nothing. */
  #soon(watch: Watch): void {
    queueMicrotask(() => this.#advance(watch));
  }

  #advance(watch: Watch): void {
    const { topic, id, users } = watch;
    if (watch.busy || this.all.get(watch.name) !== watch) return;
    if (users === 0 && !id && !watch.result) return this.#remove(watch);
    if (!this.#link.online) return;
    const state = this.#states.get(topic!);
    if (!id) this.#start(watch);
    else if (users === 0) this.#stop(watch);
    else if (state && state !== watch.told) {
      watch.told = state;
      this.#send<"presence">(watch, "presence", { topic, state }, (reply) => {
        // A signed-out viewer has no presence, which is no mistake of the app's.
        if (reply.status === "error" && reply.response.reason === "too_large") this.#report(errorOf(reply.response));
      });
    }
  }

  #send<E extends "topic" | "presence">(
    watch: Watch,
    event: EventName,
    payload: object,
    then: (reply: Reply<E>) => void,
  ): void {
    watch.busy = true;
    this.#link.request<E>(event, payload, (reply) => {
      watch.busy = false;
      then(reply);
      this.#soon(watch);
    });
  }

  #start(watch: Watch): void {
    const { topic, subject } = watch;
    this.#send<"topic">(watch, topic === undefined ? "watch" : "join", subject, (reply) => {
      if (reply.status === "error") return this.#setResult(watch, { ids: [], error: reply.response });
      this.#tables.apply({ put: reply.response, cursor: reply.cursor });
      this.#byId.set((watch.id = reply.watch), watch);
      watch.query = topic === undefined ? (subject as WireQuery) : reply.query;
      this.#setResult(watch, reply.result);
      this.onChange?.(watch.name, true);
      if (topic !== undefined) this.#setHere(watch, reply.presence);
    });
  }

  #stop(watch: Watch): void {
    const { topic, id } = watch;
    // Its rows are about to go, so an observer that comes now must wait for a new result.
    this.#byId.delete(id!);
    this.#states.delete(topic!);
    watch.id = watch.result = watch.here = watch.told = undefined;
    this.onChange?.(watch.name, false);
    if (topic === undefined) this.#send(watch, "unwatch", { watch: id }, () => {});
    else this.#send(watch, "leave", { topic }, () => {});
  }
}
