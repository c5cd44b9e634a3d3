// Deltas name only what changed. A transport whose clients expect whole rows applies them here, as any client would.
import { keyOf, keyText, type Key, type Row } from "../../shared/keys.ts";
import type { Delta } from "../../shared/protocol.ts";
import type { Catalog } from "../app/catalog.ts";
import type { Encoded } from "../sync/connections/transport-interface.ts";

/** A message's value, parsed once for all who get it. It must not be changed. */
export function parsed<T>(message: Encoded<T>): T {
  const frames = (message.frames ??= new Map());
  if (!frames.has(parsed)) frames.set(parsed, message.parse());
  return frames.get(parsed) as T;
}

/** The rows that one connection holds. A row is replaced when it changes, never altered. */
export class Replica {
  readonly #info: Catalog["info"];
  readonly #tables = new Map<string, Map<string, Row>>();

  constructor({ info }: Catalog) {
    this.#info = info;
  }

  get(resource: string, key: Key): Row | undefined {
    return this.#tables.get(resource)?.get(keyText(key));
  }

  keyOf(resource: string, row: Row): Key {
    return keyOf(row, this.#info[resource]!.key);
  }

  apply({ put = {}, patch = {}, remove = {} }: Omit<Delta, "cursor">): void {
    for (const [resource, rows] of Object.entries(put)) for (const row of rows) this.#set(resource, row);
    for (const [resource, rows] of Object.entries(patch))
      for (const row of rows) this.#set(resource, { ...this.get(resource, this.keyOf(resource, row)), ...row });
    for (const [resource, keys] of Object.entries(remove))
      for (const key of keys) this.#tables.get(resource)?.delete(keyText(key));
  }

  #set(resource: string, row: Row): void {
    if (!this.#tables.has(resource)) this.#tables.set(resource, new Map());
    this.#tables.get(resource)!.set(keyText(this.keyOf(resource, row)), row);
  }
}
