// Optimistic changes: what a write is expected to do to a row, shown until the server confirms or refuses it.
import { keyOf, type Key, type Row } from "../../shared/keys.ts";
import type { ResourceInfo } from "../../shared/protocol.ts";

/** Options of `draft.put`. */
export interface PutOptions {
  /**
   * Where the row shows in the watched lists whose plain equalities it meets, whatever else they ask. By default it
   * shows in the lists whose filter it is known to meet, where their sort puts it.
   */
  at?: "start" | "end" | "nowhere";
  /** By to-one relation, the related row's key. Default: what the row's own fields say. */
  links?: Readonly<Record<string, Key>>;
}

export interface OptimisticPut extends PutOptions {
  op: "put";
  resource: string;
  row: Row;
  /** A negative number, for a key field that `row` leaves to the database. Each further one has the number below. */
  standIn: number;
}

/** It is plain data, and is saved with its write. */
export type OptimisticChange =
  | OptimisticPut
  // Without `key`, the key is among the fields in `row`.
  | { op: "patch"; resource: string; row: Row; key?: Key }
  | { op: "remove"; resource: string; key: Key };

/** The public `Draft`, without an app's types. */
export interface UntypedDraft {
  put(resource: string, row: Row, options?: PutOptions): void;
  /** `key` is for `store.update`, which may be called before the key's fields are known. */
  patch(resource: string, row: Row, key?: Key): void;
  remove(resource: string, key: Key): void;
  get(resource: string, key: Key): Row | undefined;
}

const pendingRows = new WeakSet<object>();

/**
 * Whether a row, from the map or from a watched list, shows a write that the server has not confirmed yet.
 *
 * @example
 * for (const post of page.rows) console.log(post.body, isPending(post) ? "(sending)" : "");
 */
export function isPending(row: object | null | undefined): boolean {
  return row != null && pendingRows.has(row);
}

export function markPending(row: Row): void {
  pendingRows.add(row);
}

/** The key of the row that a change is about. */
export function keyOfChange(change: OptimisticChange, info: ResourceInfo): Key {
  if (change.op === "remove") return change.key;
  return change.op === "put" ? keyOf(withKey(change, info), info.key) : (change.key ?? keyOf(change.row, info.key));
}

/** A row after one change. `undefined` stands for no row. */
export function applyChange(row: Row | undefined, change: OptimisticChange, info: ResourceInfo): Row | undefined {
  switch (change.op) {
    case "put":
      return { ...row, ...withKey(change, info) };
    case "patch":
      return row && { ...row, ...change.row };
    case "remove":
      return undefined;
  }
}

function withKey({ row, standIn }: OptimisticPut, info: ResourceInfo): Row {
  const missing = info.key.filter((field) => !(field in row));
  return { ...Object.fromEntries(missing.map((field, i) => [field, standIn - i])), ...row };
}
