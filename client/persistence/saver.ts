// Saves the map and the queue as they change, one transaction at a time.
//
// Tabs share the storage. Each adds its own writes to the saved ones, but the saved map is always one tab's whole map,
// since the rows of two tabs would not fit one cursor.
import type { Identity } from "../connection/identity.ts";
import { isIdentified, sameOwner } from "../connection/owner.ts";
import type { SavedWrite, WriteQueue } from "../requests/write-queue.ts";
import { randomId } from "../util/runtime.ts";
import {
  allMapKeys,
  FORMAT,
  HEAD,
  HELD,
  MAP,
  mapEntry,
  parseEntries,
  RESOURCES,
  ROW,
  WATCH,
  WRITE,
  writeEntry,
} from "./format.ts";
import type { MapParts, SavedHead, SavedState } from "./format.ts";
import type { Persistence, PersistenceUpdate } from "./persistence.ts";

/** What the next save has to do. */
interface Unsaved {
  /** The keys of the map's changed entries. */
  readonly mapKeys: Set<string>;
  /** By id: a write to save, or `undefined` to delete it. */
  readonly writes: Map<string, SavedWrite | undefined>;
  /** Whether the app has asked for something. Only then may this tab's map replace another tab's. */
  byApp: boolean;
  /** Whose saved data to delete first. */
  clear: "nobody" | "otherUser" | "anyone";
}

const nothingUnsaved = (): Unsaved => ({ mapKeys: new Set(), writes: new Map(), byApp: false, clear: "nobody" });

interface SaverParts extends MapParts {
  writes: WriteQueue;
  identity: Identity;
  report: (error: unknown) => void;
}

export type Saver = ReturnType<typeof createSaver>;

export function createSaver(persistence: Persistence, parts: SaverParts) {
  const { rowMap, heldKeys, watches, writes, identity, report } = parts;
  let unsaved = nothingUnsaved();
  /** The stamp of the saved map, if that is this tab's map but for `unsaved`. */
  let stamp: string | undefined;
  let savesMap = true;
  /** Whether a save is queued that has not taken `unsaved` yet. */
  let scheduled = false;
  let lastSave: Promise<void> = Promise.resolve();

  const saver = {
    /** Resolves once every change so far is saved, or has failed to be. */
    async idle(): Promise<void> {
      let awaited;
      while (awaited !== lastSave) {
        awaited = lastSave;
        await awaited;
      }
    },

    /** Gives nothing if the storage cannot be read. */
    async load(what: "everything" | "writes"): Promise<SavedState | undefined> {
      try {
        await saver.idle();
        const saved = parseEntries(await persistence.load(what === "everything" ? "" : WRITE));
        return { ...saved, writes: saved.writes.filter(({ id }) => !unsaved.writes.has(id)) };
      } catch (error) {
        if (what === "everything") report(error);
        return undefined;
      }
    },

    /** The map has just been restored from the one with this head, so none of it needs saving. */
    restored(head: SavedHead): void {
      unsaved.mapKeys.clear();
      stamp = head.stamp;
    },

    /** The server has named the viewer. A new viewer's data replaces that of any other. */
    joined({ sameViewer }: { sameViewer: boolean }): void {
      if (!sameViewer && unsaved.clear === "nobody") unsaved.clear = "otherUser";
      mapChanged(RESOURCES, !sameViewer);
    },

    signedOut(): void {
      unsaved.clear = "anyone";
      mapChanged(RESOURCES, false);
    },
  };

  function mapChanged(key: string, byApp: boolean): void {
    unsaved.mapKeys.add(key);
    if (byApp) unsaved.byApp = true;
    schedule();
  }

  function schedule(): void {
    if (scheduled) return;
    scheduled = true;
    lastSave = lastSave.then(save);
  }

  async function save(): Promise<void> {
    let taken: Unsaved | undefined;
    try {
      await persistence.update((head) => {
        // As late as this, so that all that changes while the transaction starts goes into it.
        scheduled = false;
        taken = unsaved;
        unsaved = nothingUnsaved();
        return updateFor(taken, head === undefined ? undefined : (JSON.parse(head) as SavedHead));
      });
    } catch (error) {
      if (taken) putBack(taken);
      else scheduled = false;
      unsaved.mapKeys.clear();
      // The likely cause is lack of room, and the writes matter more than the map.
      if (!savesMap) return;
      savesMap = false;
      report(error);
      schedule();
    }
  }

  /** After a failed save. What has changed since takes precedence. */
  function putBack(taken: Unsaved): void {
    for (const [id, write] of taken.writes) if (!unsaved.writes.has(id)) unsaved.writes.set(id, write);
    if (unsaved.clear === "nobody" || taken.clear === "anyone") unsaved.clear = taken.clear;
  }

  function updateFor(changes: Unsaved, found: SavedHead | undefined): PersistenceUpdate {
    const { owner } = identity;
    const update: PersistenceUpdate = { entries: [] };
    if (found && found.format !== FORMAT && changes.clear !== "anyone") return update;
    if (!found && !isIdentified(owner)) return update;

    let head = found;
    let writesToSave = changes.writes;
    if (!head || changes.clear === "anyone" || (changes.clear === "otherUser" && !sameOwner(head.owner, owner))) {
      head = { format: FORMAT, owner };
      update.clear = "";
      put(update, HEAD, head);
      writesToSave = new Map(writes.unsettled().map((write) => [write.id, write]));
    }

    // Once a user has signed out in one tab, another tab must not save that user's data again.
    const ownsStorage = sameOwner(head.owner, owner);
    const viewerKnown = owner.viewer !== undefined;
    for (const [id, write] of writesToSave) {
      if (!write) put(update, WRITE + id, undefined);
      else if (isIdentified(write.owner) && (ownsStorage || !viewerKnown)) put(update, WRITE + id, writeEntry(write));
    }

    if (changes.mapKeys.size === 0) return update;
    const isOwnMap = stamp !== undefined && head.stamp === stamp;
    if (ownsStorage && viewerKnown && savesMap && (isOwnMap || changes.byApp)) {
      if (!isOwnMap) update.clear ??= MAP;
      for (const key of isOwnMap ? changes.mapKeys : allMapKeys(parts)) put(update, key, mapEntry(key, parts));
      stamp = randomId();
      put(update, HEAD, { format: FORMAT, owner, stamp, cursor: rowMap.cursor });
    } else {
      // These changes go unsaved, so the saved map cannot be brought up to date by later ones.
      stamp = undefined;
    }
    return update;
  }

  rowMap.onChange = (id) => mapChanged(ROW + id, false);
  heldKeys.onChange = (id) => mapChanged(HELD + id, true);
  watches.onChange = (name, byApp) => mapChanged(WATCH + name, byApp);
  writes.onChange = (id, write) => {
    unsaved.writes.set(id, write);
    // The tab in which the user writes is the one whose map should be there after a reload.
    mapChanged(RESOURCES, write !== undefined);
  };
  return saver;
}

function put(update: PersistenceUpdate, key: string, value: unknown): void {
  update.entries.push([key, value === undefined ? undefined : JSON.stringify(value)]);
}
