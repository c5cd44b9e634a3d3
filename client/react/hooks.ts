import { useCallback, useEffect, useMemo, useRef, useState } from "react";
import type { FieldErrors } from "../../shared/errors.ts";
import type { Finder } from "../../shared/keys.ts";
import type {
  Nested,
  QueryIncluding,
  ResourceName,
  RowOf,
  SchemaOf,
  TopicName,
  TopicRow,
  Typed,
} from "../../shared/schema.ts";
import type { Draft, Member, Page, PendingWrite, ReplenishError, Status, Store } from "../index.ts";
import type { InputOf, MutationName, OutputOf } from "../types.ts";
import { useAnyStore } from "./provider.ts";
import { useSource, type SourceState } from "./source.ts";

interface Progress {
  readonly loading: boolean;
  readonly error: ReplenishError | undefined;
}

interface Optimistic<A extends Typed, Input> {
  optimistic?: (draft: Draft<A>, input: Input) => void;
}

interface MutationState<A extends Typed, Input, Output> {
  /** Rejects like `store.mutate`, but need not be awaited: a refusal also shows in `error`. */
  readonly mutate: (input: Input, options?: Optimistic<A, Input>) => Promise<Output>;
  readonly pending: boolean;
  /** Why the latest call was refused. */
  readonly error: ReplenishError | undefined;
  /** Its messages by field. Empty without one. */
  readonly errors: FieldErrors;
  readonly reset: () => void;
}

/** A hook that is given `null` or `undefined` for its finder or topic, or `null` for its query, asks for nothing. */
export interface Hooks<A extends Typed> {
  useStore: () => Store<A>;
  useRow: <R extends ResourceName<SchemaOf<A>>>(
    resource: R,
    finder: Finder | null | undefined,
  ) => Progress & { readonly row: RowOf<SchemaOf<A>, R> | undefined };
  useQuery: <R extends ResourceName<SchemaOf<A>>, const I = unknown>(
    resource: R,
    query?: QueryIncluding<SchemaOf<A>, R, I> | null,
  ) => Progress & Page<Nested<SchemaOf<A>, R, { include: I }>>;
  useTopic: <N extends TopicName<SchemaOf<A>>>(name: N | null | undefined) => Progress & Page<TopicRow<SchemaOf<A>, N>>;
  useMutation: <N extends MutationName<A>>(
    name: N,
    options?: Optimistic<A, InputOf<A, N>>,
  ) => MutationState<A, InputOf<A, N>, OutputOf<A, N>>;
  usePresence: (topic: TopicName<SchemaOf<A>> | null | undefined) => {
    readonly here: readonly Member[];
    readonly setState: (state: Member["state"]) => void;
  };
  useStatus: () => Status;
  usePending: () => readonly PendingWrite[];
  /** `undefined` until it is known, and `null` when signed out. */
  useViewer: () => string | number | null | undefined;
}

const NONE: readonly never[] = Object.freeze([]);
const NO_ERRORS: FieldErrors = Object.freeze({});

/** Unlike plain JSON, it tells a missing condition from an undefined one, which is a mistake. */
const nameOf = (...parts: unknown[]): string =>
  JSON.stringify(parts, (_, value: unknown) => (value === undefined ? null : value));

function usePage(snapshot: SourceState<Page>): Progress & Page {
  return useMemo(
    () => ({ rows: NONE, ...snapshot.value, loading: snapshot.loading, error: snapshot.error }),
    [snapshot],
  );
}

const hooks: Hooks<Typed> = {
  useStore: useAnyStore,

  useRow(resource, finder) {
    const store = useAnyStore();
    const open = finder == null ? undefined : () => store.row(resource, finder);
    const snapshot = useSource(store, nameOf(resource, finder), open);
    return useMemo(() => ({ row: snapshot.value, loading: snapshot.loading, error: snapshot.error }), [snapshot]);
  },

  useQuery(resource, query) {
    const store = useAnyStore();
    const open = query === null ? undefined : () => store.watch(resource, query);
    return usePage(useSource<Page>(store, nameOf(resource, query), open));
  },

  useTopic(name) {
    const store = useAnyStore();
    return usePage(useSource<Page>(store, nameOf(name), name == null ? undefined : () => store.topic(name)));
  },

  useMutation(name, options) {
    const store = useAnyStore();
    const [waiting, setWaiting] = useState(0);
    const [error, setError] = useState<ReplenishError>();
    const latest = useRef({ options, call: 0 });
    useEffect(() => {
      latest.current.options = options;
    });

    const mutate = useCallback(
      (input: unknown, { optimistic = latest.current.options?.optimistic }: Optimistic<Typed, unknown> = {}) => {
        const call = ++latest.current.call;
        setWaiting((count) => count + 1);
        setError(undefined);
        const result = store.mutate(name, input, { optimistic: (draft) => optimistic?.(draft, input) });
        const finish = (refusal?: ReplenishError) => {
          setWaiting((count) => count - 1);
          if (call === latest.current.call) setError(refusal);
        };
        result.then(() => finish(), finish);
        return result;
      },
      [store, name],
    );
    const reset = useCallback(() => setError(undefined), []);
    return { mutate, pending: waiting > 0, error, errors: error?.errors ?? NO_ERRORS, reset };
  },

  usePresence(topic) {
    const store = useAnyStore();
    const { value } = useSource(store, nameOf(topic), topic == null ? undefined : () => store.presence(topic));
    const setState = useCallback(
      (state: Member["state"]) => {
        if (topic != null) store.setPresence(topic, state);
      },
      [store, topic],
    );
    return { here: value?.here ?? NONE, setState };
  },

  useStatus() {
    const store = useAnyStore();
    return useSource(store, "", () => store.status(), false).value ?? "connecting";
  },

  usePending() {
    const store = useAnyStore();
    return useSource(store, "", () => store.pending(), false).value ?? NONE;
  },

  useViewer() {
    const store = useAnyStore();
    return useSource(store, "", () => store.viewer(), false).value;
  },
};

/** The hooks, typed from an app: `createHooks<typeof app>()`. */
export function createHooks<A extends Typed = Typed>(): Hooks<A> {
  return hooks as unknown as Hooks<A>;
}
