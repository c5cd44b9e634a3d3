// The map: the rows that the server sent, and over them the changes of pending writes.
import { keyOf, keyText, type Finder, type Key, type Row } from "../../shared/keys.ts";
import type { Delta, ResourceInfo } from "../../shared/protocol.ts";
import type { Signals } from "./observers.ts";
import { equal, freeze, ungrouped } from "../values.ts";

export interface PutOptions {
  /** Where the row shows in watched lists whose plain equalities it meets, whatever else they ask. */
  at?: "start" | "end" | "nowhere";
  /** By to-one relation, the related row's key, where no field `<relation>_id` or `<relation>Id` has it. */
  links?: Readonly<Record<string, Key>>;
}

/** An optimistic change. It is plain data, and is saved with its write. */
export type Change = { resource: string } & (
  | ({ op: "put"; row: Row; standIn: number } & PutOptions)
  | { op: "patch"; row: Row }
  | { op: "remove"; key: Key }
);
export type Put = Extract<Change, { op: "put" }>;

export const pendingRows = new WeakSet<object>();

/** Whether a row, from the map or from a watched list, shows a write that the server has not yet confirmed. */
export const isPending = (row: object | null | undefined): boolean => pendingRows.has(row!);

export type Resources = Record<string, ResourceInfo>;

export interface Table {
  readonly confirmed: Map<string, Row>;
  /** It has no prototype, so `__proto__` is a key like any other. */
  readonly shown: Record<string, Row>;
  /** Keys by the value of the `findBy` field. */
  readonly named: Map<unknown, string>;
  readonly changes: Map<string, Change[]>;
  list?: readonly Row[];
  info?: ResourceInfo;
}

const newTable = (): Table => ({
  confirmed: new Map(),
  shown: Object.create(null) as Table["shown"],
  named: new Map(),
  changes: new Map(),
});

export const rowId = (resource: string, text: string): string => `${resource}\n${text}`;

export type Tables = ReturnType<typeof createTables>;

export function createTables(signals: Signals) {
  const byName = new Map<string, Table>();
  let whole: Record<string, Table["shown"]> | undefined;

  const tables = {
    resources: {} as Resources,
    cursor: undefined as string | undefined,
    /** Called for each confirmed row that changes. */
    onChange: undefined as ((resource: string, text: string) => void) | undefined,
    of(resource: string): Table {
      return byName.get(resource) ?? byName.set(resource, newTable()).get(resource)!;
    },

    /** No change may be laid while the resources are replaced. */
    describe(resources: Resources): void {
      tables.resources = resources;
      for (const table of byName.values()) table.info = undefined;
      for (const [name, info] of Object.entries(resources)) tables.of(name).info = info;
      whole = undefined;
      signals.touch(tables);
    },

    at(resource: string, text: string): Row | undefined {
      signals.track(rowId(resource, text));
      return byName.get(resource)?.shown[text];
    },

    /** The key, as text, of the row that a finder finds in the map. */
    locate(resource: string, finder: Finder): string {
      const text = keyText(finder);
      if (tables.at(resource, text) || typeof finder !== "string") return text;
      return byName.get(resource)?.named.get(finder) ?? text;
    },

    get(resource: string, finder: Finder): Row | undefined {
      return tables.at(resource, tables.locate(resource, finder));
    },

    all(resource: string): readonly Row[] {
      const table = tables.of(resource);
      signals.track(table);
      return (table.list ??= Object.freeze(Object.values(table.shown)));
    },

    /** A new outer object after each change, around the same tables: copying them would cost as much as they hold. */
    map(): Readonly<Record<string, Table["shown"]>> {
      signals.track(tables);
      return (whole ??= Object.fromEntries(Object.keys(tables.resources).map((name) => [name, tables.of(name).shown])));
    },

    /** The keys of the rows that pending writes change, oldest first. */
    changed(resource: string): Iterable<string> {
      const { changes } = tables.of(resource);
      signals.track(changes);
      return changes.keys();
    },

    /** The put that a row owes its being to, if the server has not sent the row. */
    addedBy(resource: string, text: string): Put | undefined {
      const { changes, confirmed } = tables.of(resource);
      return confirmed.has(text) ? undefined : changes.get(text)?.findLast((change) => change.op === "put");
    },

    /** Each confirmed row with its resource. */
    rows(): [resource: string, text: string, Row][] {
      return [...byName].flatMap(([resource, { confirmed }]) =>
        [...confirmed].map(([text, row]): [string, string, Row] => [resource, text, row]),
      );
    },

    keyOf(resource: string, row: Row): Key {
      return keyOf(row, tables.of(resource).info!.key);
    },

    apply({ cursor, put, patch, remove }: Partial<Delta>): void {
      for (const [resource, key] of ungrouped(remove)) confirm(resource, keyText(key), undefined);
      for (const [resource, row] of ungrouped(put)) confirm(resource, keyText(tables.keyOf(resource, row)), row);
      for (const [resource, fields] of ungrouped(patch)) {
        const text = keyText(tables.keyOf(resource, fields));
        const row = tables.of(resource).confirmed.get(text);
        if (row) confirm(resource, text, { ...row, ...fields });
      }
      tables.cursor = cursor;
    },

    clear(): void {
      for (const [resource, text] of tables.rows()) confirm(resource, text, undefined);
      tables.cursor = undefined;
    },

    /** Lays a change over the map, or lifts it. It shows nothing while its resource is not known. */
    lay(change: Change, on: boolean): void {
      const table = tables.of(change.resource);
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
    const { confirmed } = tables.of(resource);
    if (equal(confirmed.get(text), row)) return;
    if (row) confirmed.set(text, freeze(row));
    else confirmed.delete(text);
    tables.onChange?.(resource, text);
    show(resource, text);
  }

  function show(resource: string, text: string): void {
    const table = tables.of(resource);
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
      if (row) signals.touch(rowId(resource, String(row[field])));
    }
    table.list = whole = undefined;
    if (isPending(before) || isPending(row)) signals.touch(table.changes);
    signals.touch(rowId(resource, text));
    signals.touch(table);
    signals.touch(tables);
  }

  return tables;
}

/** A put that leaves its key to the database gets a stand-in. */
function keyed(change: Exclude<Change, { op: "remove" }>, { key }: ResourceInfo): Row {
  if (change.op === "patch") return change.row;
  return { ...Object.fromEntries(key.map((field) => [field, change.standIn])), ...change.row };
}
