// The map: the rows that the server sent, and over them the changes of pending writes.
import { keyOf, keyText, type Finder, type Key, type Row } from "../shared/keys.ts";
import type { Delta, ResourceInfo } from "../shared/protocol.ts";
import type { Signals } from "./signals.ts";
import { equal, freeze, ungrouped } from "./values.ts";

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

export class Table {
  readonly confirmed = new Map<string, Row>();
  /** It has no prototype, so `__proto__` is a key like any other. */
  readonly shown = Object.create(null) as Record<string, Row>;
  /** Keys by the value of the `findBy` field. */
  readonly named = new Map<unknown, string>();
  readonly changes = new Map<string, Change[]>();
  list: readonly Row[] | undefined;
  info: ResourceInfo | undefined;
}

const NONE: readonly Row[] = Object.freeze([]);

export const rowId = (resource: string, text: string): string => `${resource}\n${text}`;

export class Tables {
  resources: Record<string, ResourceInfo> = {};
  cursor: string | undefined;
  /** Called for each confirmed row that changes. */
  onChange: ((resource: string, text: string) => void) | undefined;
  readonly #signals: Signals;
  readonly #tables = new Map<string, Table>();
  #map: Record<string, Table["shown"]> | undefined;

  constructor(signals: Signals) {
    this.#signals = signals;
  }

  of(resource: string): Table {
    return this.#tables.get(resource) ?? this.#tables.set(resource, new Table()).get(resource)!;
  }

  /** No change may be laid while the resources are replaced. */
  describe(resources: Tables["resources"]): void {
    this.resources = resources;
    for (const table of this.#tables.values()) table.info = undefined;
    for (const [name, info] of Object.entries(resources)) this.of(name).info = info;
    this.#map = undefined;
    this.#signals.touch(this);
  }

  at(resource: string, text: string): Row | undefined {
    this.#signals.track(rowId(resource, text));
    return this.#tables.get(resource)?.shown[text];
  }

  /** The key, as text, of the row that a finder finds in the map. */
  locate(resource: string, finder: Finder): string {
    const text = keyText(finder);
    if (this.at(resource, text) || typeof finder !== "string") return text;
    return this.#tables.get(resource)?.named.get(finder) ?? text;
  }

  get(resource: string, finder: Finder): Row | undefined {
    return this.at(resource, this.locate(resource, finder));
  }

  all(resource: string): readonly Row[] {
    const table = this.of(resource);
    this.#signals.track(table);
    if (!table.list) {
      const rows = Object.values(table.shown);
      table.list = rows.length > 0 ? Object.freeze(rows) : NONE;
    }
    return table.list;
  }

  /** A new outer object after each change, around the same tables: copying them would cost as much as they hold. */
  map(): Readonly<Record<string, Table["shown"]>> {
    this.#signals.track(this);
    return (this.#map ??= Object.fromEntries(Object.keys(this.resources).map((name) => [name, this.of(name).shown])));
  }

  /** The rows that exist only as optimistic puts, oldest first. */
  added(resource: string): { text: string; row: Row; put: Put }[] {
    const { changes, confirmed, shown } = this.of(resource);
    this.#signals.track(changes);
    return [...changes].flatMap(([text, list]) => {
      const put = list.findLast((change) => change.op === "put");
      return put && shown[text] && !confirmed.has(text) ? [{ text, row: shown[text], put }] : [];
    });
  }

  /** Each confirmed row with its resource. */
  *rows(): Generator<[string, string, Row]> {
    for (const [resource, table] of this.#tables)
      for (const [text, row] of table.confirmed) yield [resource, text, row];
  }

  keyOf(resource: string, row: Row): Key {
    return keyOf(row, this.of(resource).info!.key);
  }

  apply({ cursor, put, patch, remove }: Partial<Delta>): void {
    for (const [resource, key] of ungrouped(remove)) this.#confirm(resource, keyText(key), undefined);
    for (const [resource, row] of ungrouped(put)) this.#confirm(resource, keyText(this.keyOf(resource, row)), row);
    for (const [resource, fields] of ungrouped(patch)) {
      const text = keyText(this.keyOf(resource, fields));
      const row = this.of(resource).confirmed.get(text);
      if (row) this.#confirm(resource, text, { ...row, ...fields });
    }
    this.cursor = cursor;
  }

  clear(): void {
    for (const [resource, text] of this.rows()) this.#confirm(resource, text, undefined);
    this.cursor = undefined;
  }

  /** Lays a change over the map, or lifts it. It shows nothing while its resource is not known. */
  lay(change: Change, on: boolean): void {
    const table = this.of(change.resource);
    if (!table.info) return;
    const text = keyText(change.op === "remove" ? change.key : keyOf(keyed(change, table.info), table.info.key));
    const list = (table.changes.get(text) ?? []).filter((other) => other !== change);
    if (on) list.push(change);
    if (list.length > 0) table.changes.set(text, list);
    else table.changes.delete(text);
    this.#show(change.resource, text);
  }

  #confirm(resource: string, text: string, row: Row | undefined): void {
    const { confirmed } = this.of(resource);
    if (equal(confirmed.get(text), row)) return;
    if (row) confirmed.set(text, freeze(row));
    else confirmed.delete(text);
    this.onChange?.(resource, text);
    this.#show(resource, text);
  }

  #show(resource: string, text: string): void {
    const table = this.of(resource);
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

    const signals = this.#signals;
    const field = info?.find_by;
    if (field !== undefined) {
      if (before && named.get(before[field]) === text) named.delete(before[field]);
      if (row) named.set(row[field], text);
      // An observer of a slug that found nothing has looked for it as a key.
      if (row) signals.touch(rowId(resource, String(row[field])));
    }
    table.list = this.#map = undefined;
    if (isPending(before) || isPending(row)) signals.touch(table.changes);
    signals.touch(rowId(resource, text));
    signals.touch(table);
    signals.touch(this);
  }
}

/** A put that leaves its key to the database gets a stand-in. */
function keyed(change: Exclude<Change, { op: "remove" }>, { key }: ResourceInfo): Row {
  if (change.op === "patch") return change.row;
  return { ...Object.fromEntries(key.map((field) => [field, change.standIn])), ...change.row };
}
