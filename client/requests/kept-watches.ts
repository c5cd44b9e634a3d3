// The watches that stay live and saved for `keepMs` after their last observer has left.

/** The longest wait that `setTimeout` takes, almost 25 days. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

export function createKeptWatches<Watch>(keepMs: number, onExpired: (watch: Watch) => void) {
  const entries = new Map<Watch, { leftAt: number; timer: ReturnType<typeof setTimeout> }>();
  let closed = false;

  const kept = {
    /** Keeps a watch, unless its time is over. `leftAt` is by the device's clock, as it has to outlast a reload. */
    add(watch: Watch, leftAt = Date.now()): void {
      kept.delete(watch);
      const remainingMs = keepMs - Math.max(0, Date.now() - leftAt);
      if (closed || !(remainingMs > 0)) return;
      const expire = () => {
        kept.delete(watch);
        onExpired(watch);
      };
      entries.set(watch, { leftAt, timer: setTimeout(expire, Math.min(remainingMs, LONGEST_TIMER_MS)) });
    },

    delete(watch: Watch): boolean {
      clearTimeout(entries.get(watch)?.timer);
      return entries.delete(watch);
    },

    /** `undefined` if the watch is not kept. */
    leftAt: (watch: Watch): number | undefined => entries.get(watch)?.leftAt,

    oldestFirst: (): Watch[] => [...entries].sort(([, a], [, b]) => a.leftAt - b.leftAt).map(([watch]) => watch),

    close(this: void): void {
      closed = true;
      for (const { timer } of entries.values()) clearTimeout(timer);
    },
  };
  return kept;
}
