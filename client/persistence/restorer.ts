// Brings what was saved back into the store: the map once, if it is this user's, and the writes before every attempt.
import type { Identity } from "../connection/identity.ts";
import { sameOwner } from "../connection/owner.ts";
import type { WriteQueue } from "../requests/write-queue.ts";
import type { Observers } from "../store/observers.ts";
import type { ResourceInfos } from "../store/row-map.ts";
import { groupByResource } from "../util/json.ts";
import type { MapParts, SavedHead, SavedMap } from "./format.ts";
import type { Saver } from "./saver.ts";

/** How far the saved map has come. */
type RestoreState =
  | { name: "unread" }
  // It was saved under another token, and stays out of sight unless the server says that the viewer is the same.
  | { name: "withheld"; head: SavedHead; map: SavedMap | undefined }
  | { name: "done" };

interface RestorerParts extends MapParts {
  observers: Observers;
  writes: WriteQueue;
  identity: Identity;
  setResources: (resources: ResourceInfos) => void;
}

export function createRestorer(saver: Saver, parts: RestorerParts) {
  const { observers, rowMap, heldKeys, watches, writes, identity, setResources } = parts;
  let state: RestoreState = { name: "unread" };

  function restoreMap(head: SavedHead, map: SavedMap | undefined): void {
    if (!map) return;
    setResources(map.resources);
    rowMap.apply({ put: groupByResource(map.rows), cursor: head.cursor });
    for (const pair of map.held) heldKeys.restore(pair);
    for (const [subject, query, result] of map.watches) watches.restore(subject, query, result);
    saver.restored(head);
  }

  return {
    /** Before each attempt to connect. The writes are read each time, to take over those of a tab that has been closed. */
    async load({ tokenFailed }: { tokenFailed: boolean }, isCurrent: () => boolean): Promise<void> {
      const saved = await saver.load(state.name === "unread" ? "everything" : "writes");
      if (!isCurrent()) return;
      if (state.name === "unread") state = { name: "done" };
      if (!saved) return;
      const { head, map } = saved;
      observers.batch(() => {
        // A token function may fail for lack of a network, which is just when the saved rows are needed.
        if (head && (tokenFailed || sameOwner(head.owner, identity.author))) {
          identity.assume(head.owner);
          restoreMap(head, map);
        } else if (head) state = { name: "withheld", head, map };
        writes.adopt(saved.writes);
      });
    },

    /** After the server has named the viewer. */
    viewerConfirmed(): void {
      if (state.name === "withheld" && sameOwner(state.head.owner, identity.owner)) restoreMap(state.head, state.map);
      state = { name: "done" };
    },

    signedOut(): void {
      state = { name: "done" };
    },
  };
}
