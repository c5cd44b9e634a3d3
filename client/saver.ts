// What is saved, and when. docs/offline.md describes the format.
import type { Row } from "../shared/keys.ts";
import type { Result } from "../shared/protocol.ts";
import type { WireQuery } from "../shared/query.ts";
import type { Holds, Pair } from "./holds.ts";
import { named, sameOwner, type Owner } from "./owner.ts";
import { rowId, type Tables } from "./tables.ts";
import { grouped, randomId } from "./values.ts";
import type { Subject, Watches } from "./watches.ts";
import type { SavedWrite, Writes } from "./writes.ts";

const FORMAT = 1;

export interface PersistenceUpdate {
  /** First delete every entry whose key starts with this. */
  clear?: string;
  /** Then store these, deleting those without a value. */
  entries: [key: string, value: string | undefined][];
}

/** Text by key, which several tabs may share. */
export interface Persistence {
  /** Every entry whose key starts with `prefix`, as of one moment. */
  load(prefix: string): Promise<Iterable<readonly [key: string, value: string]>>;
  /** In one transaction: reads the entry `head`, gives it to `decide`, and applies what that returns. */
  update(decide: (head: string | undefined) => PersistenceUpdate): Promise<void>;
}

interface Head {
  format: number;
  owner: Owner;
  /** Changes with each save of the map. A tab that finds another's stamp cannot build on what is saved. */
  stamp?: string;
  cursor?: string;
}

export interface Saved {
  head: Head | undefined;
  writes: SavedWrite[];
  /** Puts the saved map into an empty store. */
  restore(describe: (resources: Tables["resources"]) => void): void;
}

interface Parts {
  readonly owner: Owner;
  readonly tables: Tables;
  readonly holds: Holds;
  readonly watches: Watches;
  readonly writes: Writes;
  report(error: unknown): void;
}

const MAP = "map/";
const WRITE = "write/";
const RESOURCES = `${MAP}resources`;
const ROW = `${MAP}row/`;
const HELD = `${MAP}held/`;
const WATCH = `${MAP}watch/`;

export class Saver {
  readonly #persistence: Persistence;
  readonly #parts: Parts;
  /** The keys of the map's changed entries. */
  readonly #changed = new Set<string>();
  #writes = new Map<string, SavedWrite | undefined>();
  #stamp: string | undefined;
  /** Whether the app has asked for something since the last save. Only then is another tab's map replaced. */
  #active = false;
  /** Whether to replace what another user saved; `"always"` clears even this user's. */
  #claim: boolean | "always" = false;
  #savesMap = true;
  #scheduled = false;
  #last: Promise<unknown> = Promise.resolve();

  constructor(persistence: Persistence, parts: Parts) {
    this.#persistence = persistence;
    this.#parts = parts;
    parts.tables.onChange = (resource, text) => this.#note(ROW + rowId(resource, text), false);
    parts.holds.onChange = (id) => this.#note(HELD + id, true);
    parts.watches.onChange = (name, asked) => this.#note(WATCH + name, asked);
    parts.writes.onChange = (id, write) => {
      this.#writes.set(id, write);
      this.#note(RESOURCES, write !== undefined);
    };
  }

  /** Resolves once every change so far is saved, or has failed to be. */
  async idle(): Promise<void> {
    for (let last; last !== this.#last;) await (last = this.#last);
  }

  /** After a join. With `claim`, what another user saved is cleared. */
  joined(claim: boolean): void {
    this.#claim ||= claim;
    this.#note(RESOURCES, claim);
  }

  signOut(): void {
    this.#claim = "always";
    this.#schedule();
  }

  /** Everything, or only the writes. Gives nothing if it cannot be read. */
  async load(whole: boolean): Promise<Saved | undefined> {
    try {
      await this.idle();
      const entries = new Map(await this.#persistence.load(whole ? "" : WRITE));
      const under = <T>(prefix: string) =>
        [...entries].flatMap(([key, value]) => (key.startsWith(prefix) ? [JSON.parse(value) as T] : []));
      const [head] = under<Head>("head");
      if (head && head.format !== FORMAT) throw new Error(`the saved data has format ${head.format}, not ${FORMAT}`);
      const [resources] = under<Tables["resources"]>(RESOURCES);
      const rows = grouped(under<[string, Row]>(ROW));
      const held = under<Pair>(HELD);
      const watched = under<[Subject, WireQuery, Result]>(WATCH);
      const { tables, holds, watches } = this.#parts;
      return {
        head,
        writes: under<SavedWrite & { format: number }>(WRITE).filter(
          ({ id, format }) => format === FORMAT && !this.#writes.has(id),
        ),
        restore: (describe) => {
          if (!resources) return;
          describe(resources);
          tables.apply({ put: rows, cursor: head!.cursor });
          for (const pair of held) holds.restore(pair);
          for (const each of watched) watches.restore(...each);
          this.#changed.clear();
          this.#stamp = head!.stamp;
        },
      };
    } catch (error) {
      if (whole) this.#parts.report(error);
      return undefined;
    }
  }

  #note(key: string, active: boolean): void {
    this.#changed.add(key);
    this.#active ||= active;
    this.#schedule();
  }

  #schedule(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    this.#last = this.#last.then(() => this.#save());
  }

  async #save(): Promise<void> {
    let writes: Map<string, SavedWrite | undefined> | undefined;
    let claim = this.#claim;
    try {
      await this.#persistence.update((head) => {
        this.#scheduled = false;
        writes = this.#writes;
        claim = this.#claim;
        return this.#decide(head === undefined ? undefined : (JSON.parse(head) as Head));
      });
    } catch (error) {
      if (writes) this.#writes = new Map([...writes, ...this.#writes]);
      else this.#scheduled = false;
      this.#claim ||= claim;
      this.#changed.clear();
      // The likely cause is lack of room, and the writes matter more than the map.
      if (!this.#savesMap) return;
      this.#savesMap = false;
      this.#parts.report(error);
      this.#schedule();
    }
  }

  #decide(found: Head | undefined): PersistenceUpdate {
    const { owner, tables, writes: queue } = this.#parts;
    const [claim, active] = [this.#claim, this.#active];
    let keys = [...this.#changed];
    let writes = this.#writes;
    this.#changed.clear();
    this.#writes = new Map();
    this.#claim = this.#active = false;

    const update: PersistenceUpdate = { entries: [] };
    const put = (key: string, value: unknown) => update.entries.push([key, JSON.stringify(value)]);
    const known = owner.viewer !== undefined;
    if (found && found.format !== FORMAT && claim !== "always") return update;
    if (!found && !named(owner)) return update;
    let head = found;
    if (!head || claim === "always" || (claim && !sameOwner(head.owner, owner))) {
      put("head", (head = { format: FORMAT, owner }));
      update.clear = "";
      writes = new Map(queue.unsettled().map((write) => [write.id, write]));
    }
    // Once a user has signed out in one tab, another tab must not save that user's data again.
    const mine = sameOwner(head.owner, owner);
    for (const [id, write] of writes) {
      if (!write) put(WRITE + id, undefined);
      else if (named(write.owner) && (mine || !known)) {
        const { name, input, at, changes } = write;
        put(WRITE + id, { format: FORMAT, id, name, input, at, changes, owner: write.owner });
      }
    }

    const continues = head.stamp !== undefined && head.stamp === this.#stamp;
    if (!mine || !known || !this.#savesMap || keys.length === 0 || !(continues || active)) {
      if (keys.length > 0) this.#stamp = undefined;
      return update;
    }
    if (!continues) {
      update.clear ??= MAP;
      keys = this.#everyKey();
    }
    for (const key of keys) put(key, this.#valueOf(key));
    put("head", { format: FORMAT, owner, stamp: (this.#stamp = randomId()), cursor: tables.cursor });
    return update;
  }

  #everyKey(): string[] {
    const { tables, holds, watches } = this.#parts;
    return [
      RESOURCES,
      ...Array.from(tables.rows(), ([resource, text]) => ROW + rowId(resource, text)),
      ...Array.from(holds.held.keys(), (id) => HELD + id),
      ...Array.from(watches.all.keys(), (name) => WATCH + name),
    ];
  }

  #valueOf(key: string): unknown {
    const { tables, holds, watches } = this.#parts;
    if (key === RESOURCES) return tables.resources;
    const id = key.slice(key.indexOf("/", MAP.length) + 1);
    if (key.startsWith(WATCH)) {
      const watch = watches.all.get(id);
      return watch?.result && [watch.subject, watch.query, watch.result];
    }
    const resource = id.slice(0, id.indexOf("\n"));
    const row = tables.of(resource).confirmed.get(id.slice(resource.length + 1));
    // A finder that found nothing may be all that is left of the former user.
    return row && (key.startsWith(ROW) ? [resource, row] : holds.held.get(id)?.pair);
  }
}
