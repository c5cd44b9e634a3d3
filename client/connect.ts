import type { Subscription } from "rxjs";
import { ReplenishError } from "../shared/errors.ts";
import type { Finder, Row } from "../shared/keys.ts";
import type { Member } from "../shared/protocol.ts";
import type { Typed } from "../shared/schema.ts";
import { resetCounts } from "./store/reset-counts.ts";
import type { ResourceFinder } from "./requests/fetches.ts";
import { createSession } from "./session.ts";
import { UNKNOWN } from "./store/observers.ts";
import type { ConnectOptions, Presence, Store } from "./types.ts";
import { abandon, closedError, copy, deferred, freeze, grouped, ungrouped } from "./values.ts";
import type { Page } from "./store/page-builder.ts";
import type { WatchSubject, SharedWatch } from "./requests/watches.ts";

const EMPTY: Page = freeze({ rows: [] });

const isScalar = (value: unknown) => typeof value === "string" || typeof value === "boolean" || Number.isFinite(value);

function pairOf(resource: string, finder: unknown): ResourceFinder {
  if (Array.isArray(finder) ? finder.every(isScalar) : isScalar(finder)) return [resource, copy(finder) as Finder];
  throw new ReplenishError("bad_request", `${resource}: ${String(finder)} is not a key`);
}

function pairsOf(request: Readonly<Record<string, readonly Finder[] | undefined>>): ResourceFinder[] {
  for (const [resource, finders = []] of Object.entries(request)) {
    if (!Array.isArray(finders)) throw new ReplenishError("bad_request", `${resource}: expected a list of keys`);
  }
  return ungrouped(request).map((pair) => pairOf(...pair));
}

/** JSON would drop the condition, and so widen the query. */
function refuseUndefined(where: unknown, path: string): void {
  if (where === undefined) throw new ReplenishError("bad_request", `${path}: cannot compare with undefined`);
  if (typeof where !== "object" || where === null) return;
  for (const [name, value] of Object.entries(where)) refuseUndefined(value, `${path}.${name}`);
}

const without = (members: readonly Member[], others: readonly Member[]): Member[] => {
  const ids = new Set(others.map(({ id }) => String(id)));
  return members.filter(({ id }) => !ids.has(String(id)));
};

/** Opens a store on the server at `url`. It can be used at once: requests wait for the connection. */
export function connect<A extends Typed = Typed>(url: string, options: ConnectOptions = {}): Store<A> {
  const session = createSession(url, options);
  const { observers, rowMap, connection, holds, watches } = session;

  function use(subject: WatchSubject, subscriber: Subscription): SharedWatch {
    const watch = watches.use(subject);
    subscriber.add(() => watches.leave(watch));
    return watch;
  }

  const pages = (subject: () => WatchSubject) =>
    observers.observe<Page>((subscriber) => {
      const watch = use(subject(), subscriber);
      return () => watches.page(watch);
    }, EMPTY);

  /** A mistake in the arguments rejects, like any other. */
  function attempt<T>(work: () => Promise<T>): Promise<T> {
    try {
      if (connection.status === "closed") throw closedError();
      return observers.batch(work);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  const store: Store = {
    fetch: (request) =>
      attempt(() => {
        const caller = deferred<never>();
        const names = Object.keys(request);
        holds.fetch(
          pairsOf(request),
          (found) => {
            const rows = grouped(found);
            caller.resolve(Object.fromEntries(names.map((name) => [name, rows[name] ?? []])) as never);
          },
          (error) => (connection.status === "closed" ? abandon(caller, error) : caller.reject(error)),
        );
        return caller.promise;
      }),
    release: async (request) => new Promise((resolve) => holds.release(pairsOf(request), resolve)),
    get: (resource, finder) => (finder == null ? undefined : rowMap.get(resource, finder)),
    all: (resource) => rowMap.all(resource),
    row: (resource, finder) =>
      observers.observe<Row | undefined>((subscriber) => {
        const { read, stop } = holds.observe(pairOf(resource, finder));
        subscriber.add(stop);
        return read;
      }, undefined),
    rows: (resource) => observers.observe(() => () => rowMap.all(resource)),
    map: () => observers.observe(() => () => rowMap.map()),
    status: () => session.status,
    viewer: () => session.viewer,
    watch: (resource, query) =>
      pages(() => {
        const subject = copy({ ...query, resource }) as WatchSubject;
        refuseUndefined(query?.where ?? {}, "where");
        return subject;
      }),
    topic: (topic) => pages(() => ({ topic })),
    presence: (topic) =>
      observers.observe<Presence>((subscriber) => {
        const watch = use({ topic }, subscriber);
        let last: Presence | undefined;
        return () => {
          const here = watches.here(watch);
          if (here === UNKNOWN) return here;
          const before = last?.here ?? [];
          return here === before
            ? last!
            : (last = { here, joins: without(here, before), leaves: without(before, here) });
        };
      }),
    setPresence: (topic, state) => watches.setPresence(topic, copy(state)),
    mutate: (name, input, { optimistic } = {}) => attempt(() => session.mutate(name, input, optimistic)),
    pending: () => session.pending,
    setToken: session.setToken,
    close: session.close,
  };
  resetCounts.set(store, session.emptied);
  return store as unknown as Store<A>;
}
