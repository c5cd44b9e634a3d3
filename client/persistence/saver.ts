// What is saved, and when. docs/offline.md describes the format.
import type { Row } from "../../shared/keys.ts";
import type { Result } from "../../shared/protocol.ts";
import type { WireQuery } from "../../shared/query.ts";
import type { Fetches, ResourceFinder } from "../requests/fetches.ts";
import { named, sameOwner, type Owner } from "../connection/owner.ts";
import { rowId, type ResourceInfos, type RowMap } from "../store/row-map.ts";
import { grouped, randomId } from "../values.ts";
import type { WatchSubject, SharedWatches } from "../requests/watches.ts";
import type { SavedWrite, WriteQueue } from "../requests/write-queue.ts";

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

/** Whether to clear what another user saved; `"always"` clears even this user's. */
type Claim = boolean | "always";

interface SavedHead {
  format: number;
  owner: Owner;
  /** Changes with each save of the map. A tab that finds another's stamp cannot build on what is saved. */
  stamp?: string;
  cursor?: string;
}

export interface SavedState {
  /** Of the map. */
  owner: Owner | undefined;
  writes: SavedWrite[];
  /** Puts the saved map into an empty store. */
  restore(describe: (resources: ResourceInfos) => void): void;
}

const MAP = "map/";
const WRITE = "write/";
const RESOURCES = `${MAP}resources`;
const ROW = `${MAP}row/`;
const HELD = `${MAP}held/`;
const WATCH = `${MAP}watch/`;

export function createSaver(
  persistence: Persistence,
  currentOwner: () => Owner,
  rowMap: RowMap,
  holds: Fetches,
  watches: SharedWatches,
  queue: WriteQueue,
  report: (error: unknown) => void,
) {
  /** The keys of the map's changed entries. */
  const changed = new Set<string>();
  let unsaved = new Map<string, SavedWrite | undefined>();
  let stamp: string | undefined;
  /** Whether the app has asked for something since the last save. Only then is another tab's map replaced. */
  let wasActive = false;
  let toClaim: Claim = false;
  let savesMap = true;
  let scheduled = false;
  let lastSave: Promise<unknown> = Promise.resolve();

  const saver = {
    /** Resolves once every change so far is saved, or has failed to be. */
    async idle(): Promise<void> {
      for (let last; last !== lastSave;) await (last = lastSave);
    },

    /** After a join or a sign-out. */
    joined(claim: Claim): void {
      if (toClaim !== "always") toClaim = claim || toClaim;
      note(RESOURCES, claim === true);
    },

    /** Everything, or only the writes. Gives nothing if it cannot be read. */
    async load(whole: boolean): Promise<SavedState | undefined> {
      try {
        await saver.idle();
        const entries = new Map(await persistence.load(whole ? "" : WRITE));
        const under = <T>(prefix: string) =>
          [...entries].flatMap(([key, value]) => (key.startsWith(prefix) ? [JSON.parse(value) as T] : []));
        const [head] = under<SavedHead>("head");
        if (head && head.format !== FORMAT) throw new Error(`the saved data has format ${head.format}, not ${FORMAT}`);
        const [resources] = under<ResourceInfos>(RESOURCES);
        const rows = grouped(under<[string, Row]>(ROW));
        const held = under<ResourceFinder>(HELD);
        const watched = under<[WatchSubject, WireQuery, Result]>(WATCH);
        return {
          owner: head?.owner,
          writes: under<SavedWrite & { format: number }>(WRITE).filter(
            ({ id, format }) => format === FORMAT && !unsaved.has(id),
          ),
          restore: (describe) => {
            if (!resources) return;
            describe(resources);
            rowMap.apply({ put: rows, cursor: head!.cursor });
            for (const pair of held) holds.restore(pair);
            for (const each of watched) watches.restore(...each);
            changed.clear();
            stamp = head!.stamp;
          },
        };
      } catch (error) {
        if (whole) report(error);
        return undefined;
      }
    },
  };

  function note(key: string, active: boolean): void {
    changed.add(key);
    wasActive ||= active;
    schedule();
  }

  function schedule(): void {
    if (scheduled) return;
    scheduled = true;
    lastSave = lastSave.then(save);
  }

  async function save(): Promise<void> {
    let writes: Map<string, SavedWrite | undefined> | undefined;
    let claim = toClaim;
    try {
      await persistence.update((head) => {
        scheduled = false;
        writes = unsaved;
        claim = toClaim;
        return decide(head === undefined ? undefined : (JSON.parse(head) as SavedHead));
      });
    } catch (error) {
      if (writes) unsaved = new Map([...writes, ...unsaved]);
      else scheduled = false;
      toClaim ||= claim;
      changed.clear();
      // The likely cause is lack of room, and the writes matter more than the map.
      if (!savesMap) return;
      savesMap = false;
      report(error);
      schedule();
    }
  }

  function decide(found: SavedHead | undefined): PersistenceUpdate {
    const owner = currentOwner();
    const [claim, active] = [toClaim, wasActive];
    let keys = [...changed];
    let writes = unsaved;
    changed.clear();
    unsaved = new Map();
    toClaim = wasActive = false;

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

    const continues = head.stamp !== undefined && head.stamp === stamp;
    if (!mine || !known || !savesMap || keys.length === 0 || !(continues || active)) {
      if (keys.length > 0) stamp = undefined;
      return update;
    }
    if (!continues) {
      update.clear ??= MAP;
      keys = everyKey();
    }
    for (const key of keys) put(key, valueOf(key));
    put("head", { format: FORMAT, owner, stamp: (stamp = randomId()), cursor: rowMap.cursor });
    return update;
  }

  function everyKey(): string[] {
    return [
      RESOURCES,
      ...rowMap.rows().map(([resource, text]) => ROW + rowId(resource, text)),
      ...[...holds.held.keys()].map((id) => HELD + id),
      ...[...watches.all.keys()].map((name) => WATCH + name),
    ];
  }

  function valueOf(key: string): unknown {
    if (key === RESOURCES) return rowMap.resources;
    const id = key.slice(key.indexOf("/", MAP.length) + 1);
    if (key.startsWith(WATCH)) {
      const watch = watches.all.get(id);
      return watch?.result && [watch.subject, watch.query, watch.result];
    }
    const resource = id.slice(0, id.indexOf("\n"));
    const row = rowMap.of(resource).confirmed.get(id.slice(resource.length + 1));
    // A finder that found nothing may be all that is left of the former user.
    return row && (key.startsWith(ROW) ? [resource, row] : holds.held.get(id)?.pair);
  }

  rowMap.onChange = (resource, text) => note(ROW + rowId(resource, text), false);
  holds.onChange = (id) => note(HELD + id, true);
  watches.onChange = (name, asked) => note(WATCH + name, asked);
  queue.onChange = (id, write) => {
    unsaved.set(id, write);
    note(RESOURCES, write !== undefined);
  };
  return saver;
}
