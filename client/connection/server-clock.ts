import { steadyNow } from "../util/runtime.ts";

/**
 * A clock that starts at the time in the server's reply to `join`, and is not moved by setting the device's clock.
 * With a server that gives no time, it starts at the device's.
 */
export function serverClock(startMs: number = Date.now()): () => number {
  const started = steadyNow();
  return () => startMs + (steadyNow() - started);
}
