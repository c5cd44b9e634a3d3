import { useEffect, useMemo, useRef } from "react";
import type { ReplenishError, Store } from "../index.ts";
import { resetCounts } from "../store/reset-counts.ts";
import { useSource, type SourceState } from "./source.ts";

export interface Progress {
  /** True until the first value or error has come, and again after a change of user. */
  readonly loading: boolean;
  /** Why the server refused or ended the request. */
  readonly error: ReplenishError | undefined;
}

export interface ResultOptions {
  /**
   * While a changed query is `loading`, gives the result of the one before it, if that was on the same resource and for
   * the same user. Default: `false`, so it is empty meanwhile.
   */
  keepPrevious?: boolean;
}

/** A source's state as a hook gives it. `empty` stands in while there is no value. */
export function useResult<T extends object>(
  store: Store,
  resource: string,
  state: SourceState<T>,
  empty: T,
  keepPrevious: boolean | undefined,
): Progress & T {
  const resets = keepPrevious ? resetCounts.get(store) : undefined;
  const resetCount = useSource(store, "", resets && (() => resets), { perViewer: false }).value;
  /** Another object whenever earlier results stop being fit to show. */
  const scope = useMemo(() => ({}), [store, resource, resetCount]);
  const previous = useRef<{ scope: object; value: T | undefined }>(undefined);
  useEffect(() => {
    if (!state.loading) previous.current = { scope, value: state.value };
  }, [scope, state]);

  const { loading, error } = state;
  const kept = keepPrevious && loading && previous.current?.scope === scope ? previous.current.value : undefined;
  return useMemo(() => {
    const value = kept ? { ...kept, ...(state.value && { complete: false }) } : state.value;
    return { ...empty, ...value, loading, error };
  }, [kept, state]);
}
