import type { Observable } from "rxjs";

/**
 * For each store, how often its map has been emptied, as at a change of user. The React hooks need it to tell "loading
 * again" from "nothing there". It is kept here so that it is no part of the public `Store`.
 */
export const resetCounts = new WeakMap<object, Observable<number>>();
