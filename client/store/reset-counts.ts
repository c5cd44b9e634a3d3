import type { Observable } from "rxjs";

/** By store, how often its map has been emptied. The hooks need it to tell "loading again" from "nothing there". */
export const resetCounts = new WeakMap<object, Observable<number>>();
