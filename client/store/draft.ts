import type { OptimisticChange, UntypedDraft } from "./optimistic.ts";
import type { RowMap } from "./row-map.ts";

/** Negative, so that it meets no key that a database gives, and random, so that it meets no other tab's. */
const newStandIn = (): number => -1 - Math.floor(Math.random() * 2 ** 48);

/**
 * Runs the app's `optimistic` function, and gives the changes that it made. Each is applied to the map at once, so that
 * `draft.get` sees it. If the function throws, none stays. `copy` makes a change safe from the app.
 */
export function recordChanges(
  rowMap: RowMap,
  optimistic: (draft: UntypedDraft) => void,
  copy: <T>(value: T) => T,
): OptimisticChange[] {
  const changes: OptimisticChange[] = [];
  let returned = false;

  function record(given: OptimisticChange): void {
    if (returned) throw new Error("the optimistic function has returned");
    const change = copy(given);
    changes.push(change);
    rowMap.addOptimistic(change);
  }

  try {
    optimistic({
      put: (resource, row, options) => record({ ...options, op: "put", resource, row, standIn: newStandIn() }),
      patch: (resource, row, key) => record({ op: "patch", resource, row, key }),
      remove: (resource, key) => record({ op: "remove", resource, key }),
      get: (resource, key) => rowMap.get(resource, key),
    });
    return changes;
  } catch (error) {
    for (const change of changes) rowMap.removeOptimistic(change);
    throw error;
  } finally {
    returned = true;
  }
}
