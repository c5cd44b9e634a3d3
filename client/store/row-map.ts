// The map: the rows that the server sent, and over them the changes of pending writes.
import { keyOf, keyText, type Finder, type Key, type Row } from "../../shared/keys.ts";
import type { Delta, ResourceInfo } from "../../shared/protocol.ts";
import type { Observers } from "./observers.ts";
import { equal, freeze, ungrouped } from "../values.ts";

export interface PutOptions {
  /** Where the row shows in watched lists whose plain equalities it meets, whatever else they ask. */
  at?: "start" | "end" | "nowhere";
  /** By to-one relation, the related row's key, where no field `<relation>_id` or `<relation>Id` has it. */
  links?: Readonly<Record<string, Key>>;
}

/** An optimistic change. It is plain data, and is saved with its write. */
export type OptimisticChange = { resource: string } & (
  | ({ op: "put"; row: Row; standIn: number } & PutOptions)
  | { op: "patch"; row: Row }
  | { op: "remove"; key: Key }
);
export type OptimisticPut = Extract<OptimisticChange, { op: "put" }>;

export const pendingRows = new WeakSet<object>();

/** Whether a row, from the map or from a watched list, shows a write that the server has not yet confirmed. */
export const isPending = (row: object | null | undefined): boolean => pendingRows.has(row!);

export type ResourceInfos = Record<string, ResourceInfo>;

export interface ResourceRows {
  readonly confirmed: Map<string, Row>;
  /** It has no prototype, so `__proto__` is a key like any other. */
  readonly shown: Record<string, Row>;
  /** Keys by the value of the `findBy` field. */
  readonly named: Map<unknown, string>;
  readonly changes: Map<string, OptimisticChange[]>;
  list?: readonly Row[];
  info?: ResourceInfo;
}

const newTable = (): ResourceRows => ({
  confirmed: new Map(),
  shown: Object.create(null) as ResourceRows["shown"],
  named: new Map(),
  changes: new Map(),
});

export const rowId = (resource: string, text: string): string => `${resource}\n${text}`;

export type RowMap = ReturnType<typeof createRowMap>;

export function createRowMap(observers: Observers) {
  const byName = new Map<string, ResourceRows>();
  let whole: Record<string, ResourceRows["shown"]> | undefined;

  const rowMap = {
    resources: {} as ResourceInfos,
    cursor: undefined as string | undefined,
    /** Called for each confirmed row that changes. */
    onChange: undefined as ((resource: string, text: string) => void) | undefined,
    of(resource: string): ResourceRows {
      return byName.get(resource) ?? byName.set(resource, newTable()).get(resource)!;
    },

    /** No change may be laid while the resources are replaced. */
    describe(resources: ResourceInfos): void {
      rowMap.resources = resources;
      for (const table of byName.values()) table.info = undefined;
      for (const [name, info] of Object.entries(resources)) rowMap.of(name).info = info;
      whole = undefined;
      observers.notify(rowMap);
    },

    at(resource: string, text: string): Row | undefined {
      observers.track(rowId(resource, text));
      return byName.get(resource)?.shown[text];
    },

    /** The key, as text, of the row that a finder finds in the map. */
    locate(resource: string, finder: Finder): string {
      const text = keyText(finder);
      if (rowMap.at(resource, text) || typeof finder !== "string") return text;
      return byName.get(resource)?.named.get(finder) ?? text;
    },

    get(resource: string, finder: Finder): Row | undefined {
      return rowMap.at(resource, rowMap.locate(resource, finder));
    },

    all(resource: string): readonly Row[] {
      const table = rowMap.of(resource);
      observers.track(table);
      return (table.list ??= Object.freeze(Object.values(table.shown)));
    },

    /** A new outer object after each change, around the same tables: copying them would cost as much as they hold. */
    map(): Readonly<Record<string, ResourceRows["shown"]>> {
      observers.track(rowMap);
      return (whole ??= Object.fromEntries(Object.keys(rowMap.resources).map((name) => [name, rowMap.of(name).shown])));
    },

    /** The keys of the rows that pending writes change, oldest first. */
    changed(resource: string): Iterable<string> {
      const { changes } = rowMap.of(resource);
      observers.track(changes);
      return changes.keys();
    },

    /** The put that a row owes its being to, if the server has not sent the row. */
    addedBy(resource: string, text: string): OptimisticPut | undefined {
      const { changes, confirmed } = rowMap.of(resource);
      return confirmed.has(text) ? undefined : changes.get(text)?.findLast((change) => change.op === "put");
    },

    /** Each confirmed row with its resource. */
    rows(): [resource: string, text: string, Row][] {
      return [...byName].flatMap(([resource, { confirmed }]) =>
        [...confirmed].map(([text, row]): [string, string, Row] => [resource, text, row]),
      );
    },

    keyOf(resource: string, row: Row): Key {
      return keyOf(row, rowMap.of(resource).info!.key);
    },

    apply({ cursor, put, patch, remove }: Partial<Delta>): void {
      for (const [resource, key] of ungrouped(remove)) confirm(resource, keyText(key), undefined);
      for (const [resource, row] of ungrouped(put)) confirm(resource, keyText(rowMap.keyOf(resource, row)), row);
      for (const [resource, fields] of ungrouped(patch)) {
        const text = keyText(rowMap.keyOf(resource, fields));
        const row = rowMap.of(resource).confirmed.get(text);
        if (row) confirm(resource, text, { ...row, ...fields });
      }
      rowMap.cursor = cursor;
    },

    clear(): void {
      for (const [resource, text] of rowMap.rows()) confirm(resource, text, undefined);
      rowMap.cursor = undefined;
    },

    /** Lays a change over the map, or lifts it. It shows nothing while its resource is not known. */
    lay(change: OptimisticChange, on: boolean): void {
      const table = rowMap.of(change.resource);
      if (!table.info) return;
      const text = keyText(change.op === "remove" ? change.key : keyOf(keyed(change, table.info), table.info.key));
      const list = (table.changes.get(text) ?? []).filter((other) => other !== change);
      if (on) list.push(change);
      if (list.length > 0) table.changes.set(text, list);
      else table.changes.delete(text);
      show(change.resource, text);
    },
  };

  function confirm(resource: string, text: string, row: Row | undefined): void {
    const { confirmed } = rowMap.of(resource);
    if (equal(confirmed.get(text), row)) return;
    if (row) confirmed.set(text, freeze(row));
    else confirmed.delete(text);
    rowMap.onChange?.(resource, text);
    show(resource, text);
  }

  function show(resource: string, text: string): void {
    const table = rowMap.of(resource);
    const { shown, named, info } = table;
    const confirmed = table.confirmed.get(text);
    const before = shown[text];
    let row = confirmed;
    for (const change of table.changes.get(text) ?? []) {
      if (change.op === "remove") row = undefined;
      else if (row || change.op === "put") row = { ...row, ...keyed(change, info!) };
    }
    if (row && row !== confirmed) {
      if (isPending(before) && equal(before, row)) return;
      pendingRows.add(freeze(row));
    }
    if (row === before) return;
    if (row) shown[text] = row;
    else delete shown[text];

    const field = info?.find_by;
    if (field !== undefined) {
      if (before && named.get(before[field]) === text) named.delete(before[field]);
      if (row) named.set(row[field], text);
      // An observer of a slug that found nothing has looked for it as a key.
      if (row) observers.notify(rowId(resource, String(row[field])));
    }
    table.list = whole = undefined;
    if (isPending(before) || isPending(row)) observers.notify(table.changes);
    observers.notify(rowId(resource, text));
    observers.notify(table);
    observers.notify(rowMap);
  }

  return rowMap;
}

/** A put that leaves its key to the database gets a stand-in. */
function keyed(change: Exclude<OptimisticChange, { op: "remove" }>, { key }: ResourceInfo): Row {
  if (change.op === "patch") return change.row;
  return { ...Object.fromEntries(key.map((field) => [field, change.standIn])), ...change.row };
}
