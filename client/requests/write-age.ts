// The server remembers a write's id for `limits.retentionMs`. Sent again after that, the write would apply twice.
// A device's clock can be wrong by days and be set at any time, so it decides a write's age only as a last resort.
import { steadyNow } from "../util/runtime.ts";

export interface WriteTimes {
  /** When it was made, by the device's clock. It also gives the order, so no two writes of one tab share it. */
  at: number;
  /**
   * From when on the server may have had it, by the server's clock. It is `null` while no tab has connected with it in
   * the queue, and absent where that is not known.
   */
  sentAt?: number | null;
  /** When it was made, by `steadyNow`. Absent if it was made before a reload, or in another tab. */
  readonly steadyAt?: number;
}

export function ageMs({ at, sentAt, steadyAt }: WriteTimes, serverNow: number): number {
  const inThisPage = steadyAt === undefined ? 0 : steadyNow() - steadyAt;
  if (sentAt === null) return inThisPage;
  return Math.max(inThisPage, sentAt === undefined ? Date.now() - at : serverNow - sentAt);
}
