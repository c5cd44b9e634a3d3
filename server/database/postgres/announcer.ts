import { setTimeout as sleep } from "node:timers/promises";
import type { Notifications } from "./notifications.ts";

const CHANNEL = "_replenish";
/** Commits that come faster than this share a notification. */
const GAP_MS = 5;

/**
 * Servers wake each other after their own commits, which saves the wait for the next poll. The NOTIFY has a transaction
 * of its own, and is not sent by a server that is alone. `log` names the change log, as a database can have several.
 * Gives the function that announces a commit.
 */
export async function announcer(notifications: Notifications, log: string, wake: () => void): Promise<() => void> {
  let due = false;
  let sending = false;

  async function send(): Promise<void> {
    sending = true;
    while (due) {
      due = false;
      // If it is lost, the others' polls find the commit.
      await notifications.query("SELECT pg_notify($1, $2)", [CHANNEL, log]).catch(() => {});
      await sleep(GAP_MS, undefined, { ref: false });
    }
    sending = false;
  }

  await notifications.listen(CHANNEL, (payload) => payload === log && wake());
  return () => {
    if (!notifications.hasPeers) return;
    due = true;
    if (!sending) void send();
  };
}
