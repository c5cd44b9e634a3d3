import { useMemo, useSyncExternalStore } from "react";
import type { Observable } from "rxjs";
import { resetCounts } from "../store/reset-counts.ts";
import type { ReplenishError, Store } from "../index.ts";

export interface SourceState<T> {
  readonly value?: T;
  readonly loading: boolean;
  readonly error?: ReplenishError;
}

const LOADING: SourceState<never> = { loading: true };
const SKIPPED: SourceState<never> = { loading: false };

/** An Observable in the shape that `useSyncExternalStore` takes. */
function sourceOf<T>(store: Store, observable: Observable<T>, perViewer: boolean) {
  let snapshot: SourceState<T> | undefined;

  function listen(changed?: () => void) {
    let latest: SourceState<T> = LOADING;
    const take = (next: SourceState<T>) => {
      const same =
        snapshot?.value === next.value && snapshot?.loading === next.loading && snapshot.error === next.error;
      latest = next;
      if (same) return;
      snapshot = next;
      changed?.();
    };
    const subscription = observable.subscribe({
      next: (value) => take({ value, loading: false }),
      error: (error: ReplenishError) => take({ error, loading: false }),
    });
    take(latest);
    return subscription;
  }

  return {
    get(this: void): SourceState<T> {
      // The store sends nothing for an observer that leaves in the tick it came, so a render may look.
      if (!snapshot) listen().unsubscribe();
      return snapshot!;
    },

    subscribe(this: void, changed: () => void): () => void {
      let subscription = listen(changed);
      let subscribed = false;
      // What one viewer was refused the next may read, and is loading rather than empty until the server says.
      const emptied = resetCounts.get(store)?.subscribe(() => {
        if (!subscribed || !perViewer) return;
        subscription.unsubscribe();
        subscription = listen(changed);
      });
      subscribed = true;
      return () => {
        emptied?.unsubscribe();
        subscription.unsubscribe();
      };
    },
  };
}

const NO_SOURCE = { get: () => SKIPPED, subscribe: () => () => {} };

/** Follows what `open` gives, for as long as `name` stays the same. With no `open`, it follows nothing. */
export function useSource<T>(
  store: Store,
  name: string,
  open: (() => Observable<T>) | undefined,
  perViewer = true,
): SourceState<T> {
  const source = useMemo(() => (open ? sourceOf(store, open(), perViewer) : NO_SOURCE), [store, name, !open]);
  return useSyncExternalStore<SourceState<T>>(source.subscribe, source.get, () => (open ? LOADING : SKIPPED));
}
