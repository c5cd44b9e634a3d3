const SIGNALS = ["SIGTERM", "SIGINT"] as const;

const open = new Set<() => Promise<void>>();

function onSignal(signal: NodeJS.Signals): void {
  // With this listener gone, a second signal ends the process at once.
  for (const each of SIGNALS) process.off(each, onSignal);
  // An app that listens for the signal itself has more to do, and ends the process when it is done.
  const ours = process.listenerCount(signal) === 0;
  void Promise.allSettled(Array.from(open, (close) => close())).then(() => ours && process.exit());
}

/** Calls `close` on SIGTERM or SIGINT. Gives the function that calls that off. */
export function closeOnSignal(close: () => Promise<void>): () => void {
  if (open.size === 0) for (const signal of SIGNALS) process.prependListener(signal, onSignal);
  open.add(close);
  return () => {
    open.delete(close);
    if (open.size === 0) for (const signal of SIGNALS) process.off(signal, onSignal);
  };
}
