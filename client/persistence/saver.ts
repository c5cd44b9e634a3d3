// Saves the map and the queue as they change, one transaction at a time.
//
// Tabs share the storage. Each adds its own writes to the saved ones, but the saved map is always one tab's whole map,
// since the rows of two tabs would not fit one cursor.
import type { Identity } from "../connection/identity.ts";
import { isIdentified, sameOwner } from "../connection/owner.ts";
import type { Timing } from "../connection/settings.ts";
import { toPending, type PendingWrite, type SavedWrite, type WriteQueue } from "../requests/write-queue.ts";
import { backoffMs } from "../util/backoff.ts";
import { userChangedError } from "../util/errors.ts";
import { withTimeout } from "../util/promises.ts";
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

/** The longest wait before storage that has failed is tried again. Saving a whole map is too costly to try more often. */
export const LONGEST_STORAGE_RETRY_MS = 60_000;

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

export interface LoadedState extends SavedState {
  /** The ids of this tab's writes that had been saved when the read began. */
  storedIds: Set<string>;
}

interface SaverParts extends MapParts {
  writes: WriteQueue;
  identity: Identity;
  timing: Timing;
  report: (error: unknown, write?: PendingWrite) => void;
}

export type Saver = ReturnType<typeof createSaver>;

export function createSaver(persistence: Persistence, parts: SaverParts) {
  const { rowMap, heldKeys, watches, writes, identity, timing, report } = parts;
  let unsaved = nothingUnsaved();
  /** The stamp of the saved map, if that is this tab's map but for `unsaved`. */
  let stamp: string | undefined;
  /** Failed saves since the map was last saved. Only the first is reported. */
  let failures = 0;
  /** Set from a failure until the next try of everything. Meanwhile only writes are saved. */
  let retryTimer: ReturnType<typeof setTimeout> | undefined;
  /** For each read under way, the ids of the writes that this tab has finished with. */
  const finishedDuringReads = new Set<Set<string>>();
  /** Of failed reads too, only the first in a row is reported. */
  let loadFailing = false;
  let closed = false;
  /** Whether a save is queued that has not taken `unsaved` yet. */
  let scheduled = false;
  let lastSave: Promise<void> = Promise.resolve();

  const saver = {
    /** Resolves once every change so far is saved or has failed to be, or after the timeout. */
    idle(): Promise<void> {
      return withTimeout(savesEnded(), timing.timeoutMs, "the storage").catch(() => {});
    },

    /** Gives nothing if the storage cannot be read. */
    async load(what: "everything" | "writes"): Promise<LoadedState | undefined> {
      let storedIds = new Set<string>();
      const saved = await read(async () => {
        await savesEnded();
        storedIds = new Set(writes.unsettled().flatMap(({ id }) => (unsaved.writes.has(id) ? [] : [id])));
        return persistence.load(what === "everything" ? "" : WRITE);
      });
      if (saved) loadFailing = false;
      return saved && { ...saved, storedIds };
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

    /** Tries once more to save what has failed to be. */
    close(): Promise<void> {
      closed = true;
      if (retryTimer) schedule();
      clearTimeout(retryTimer);
      return saver.idle();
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

  async function savesEnded(): Promise<void> {
    let awaited;
    while (awaited !== lastSave) {
      awaited = lastSave;
      await awaited;
    }
  }

  /** It leaves out the writes that this tab has finished with, even while the storage was being read. */
  async function read(load: () => ReturnType<Persistence["load"]>): Promise<SavedState | undefined> {
    const finished = new Set<string>();
    for (const [id, write] of unsaved.writes) if (!write) finished.add(id);
    finishedDuringReads.add(finished);
    try {
      const saved = parseEntries(await withTimeout(load(), timing.timeoutMs, "the storage"), dropDamaged);
      return { ...saved, writes: saved.writes.filter(({ id }) => !finished.has(id)) };
    } catch (error) {
      if (!loadFailing) report(error);
      loadFailing = true;
      return undefined;
    } finally {
      finishedDuringReads.delete(finished);
    }
  }

  function dropDamaged(id: string, text: string): void {
    if (!unsaved.writes.has(id)) report(new Error(`a saved write is damaged, and is dropped: ${text}`));
    writes.onChange?.(id);
  }

  async function save(): Promise<void> {
    // A clearing may delete writes that this tab has never read, such as another tab's. They must be reported.
    const { clear } = unsaved;
    const stored = clear === "nobody" ? undefined : await read(() => persistence.load(WRITE));
    let dropped: SavedWrite[] = [];
    let taken: Unsaved | undefined;
    let ended = false;

    function decide(head: string | undefined): PersistenceUpdate {
      if (ended) return { entries: [] };
      scheduled = false;
      if (unsaved.clear !== clear) {
        // A clearing was asked for after that read, so start again.
        schedule();
        return { entries: [] };
      }
      // As late as this, so that all that changes while the transaction starts goes into it.
      taken = unsaved;
      unsaved = nothingUnsaved();
      const update = updateFor(taken, head === undefined ? undefined : (JSON.parse(head) as SavedHead));
      if (update.clear === "" && stored) {
        const known = new Set([...taken.writes.keys(), ...writes.unsettled().map(({ id }) => id)]);
        dropped = stored.writes.filter(({ id }) => !known.has(id));
      }
      return update;
    }

    try {
      await withTimeout(persistence.update(decide), timing.timeoutMs, "the storage");
      if (!retryTimer) failures = 0;
      for (const write of dropped) report(userChangedError(), toPending(write));
    } catch (error) {
      ended = true;
      if (taken) putBack(taken);
      else scheduled = false;
      failed(error);
    }
  }

  function failed(error: unknown): void {
    if (failures === 0) report(error);
    // The saved map has missed changes, so it can only be replaced whole.
    stamp = undefined;
    if (retryTimer) return;
    retryTimer = setTimeout(retryEverything, backoffMs(timing.firstRetryMs, LONGEST_STORAGE_RETRY_MS, failures));
    if (closed) clearTimeout(retryTimer);
    failures++;
    // The likely cause is lack of room, and the writes matter more than the map: try them alone at once.
    schedule();
  }

  function retryEverything(): void {
    retryTimer = undefined;
    mapChanged(RESOURCES, true);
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
    if (!found && !isIdentified(owner) && changes.writes.size === 0) return update;

    let head = found;
    let writesToSave = changes.writes;
    if (!head || changes.clear === "anyone" || (changes.clear === "otherUser" && !sameOwner(head.owner, owner))) {
      head = { format: FORMAT, owner };
      update.clear = "";
      put(update, HEAD, head);
      writesToSave = new Map(writes.unsettled().map((write) => [write.id, write]));
    }

    if (!isIdentified(head.owner) && isIdentified(owner)) {
      head = { format: FORMAT, owner };
      put(update, HEAD, head);
    }

    // Once a user has signed out in one tab, another tab must not save that user's data again.
    const ownsStorage = sameOwner(head.owner, owner);
    const viewerKnown = owner.viewer !== undefined;
    for (const [id, write] of writesToSave) {
      if (!write) put(update, WRITE + id, undefined);
      else if (ownsStorage || !viewerKnown) put(update, WRITE + id, writeEntry(write));
    }

    if (changes.mapKeys.size === 0) return update;
    const isOwnMap = stamp !== undefined && head.stamp === stamp;
    if (ownsStorage && viewerKnown && !retryTimer && (isOwnMap || changes.byApp)) {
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
    if (!write) for (const finished of finishedDuringReads) finished.add(id);
    // The tab in which the user writes is the one whose map should be there after a reload.
    mapChanged(RESOURCES, write !== undefined);
  };
  return saver;
}

function put(update: PersistenceUpdate, key: string, value: unknown): void {
  update.entries.push([key, value === undefined ? undefined : JSON.stringify(value)]);
}
