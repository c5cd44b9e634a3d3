import type { WatchTarget } from "../../query/topics.ts";
import { bind } from "../live/bind.ts";
import type { Binding, Subscriber } from "../live/subscribers.ts";
import type { Subscriptions } from "../live/subscriptions.ts";
import { NOT_READY, type RequestReads } from "../side/request-reads.ts";

/** A watch that is mistaken, too large or too slow. That ends it, and nothing else. */
export type Failed = { error: unknown };

/** Binds each target that can be. Before it throws `NOT_READY`, it has begun the side reads for all of them. */
export async function bindAll(
  subscriptions: Subscriptions,
  client: Subscriber,
  targets: readonly (WatchTarget | Failed)[],
  reads: RequestReads,
): Promise<(Binding | Failed)[]> {
  const bindings: (Binding | Failed)[] = [];
  let waits = false;
  for (const target of targets) {
    try {
      bindings.push("error" in target ? target : await bind(subscriptions, client, target, reads));
    } catch (error) {
      if (error === NOT_READY) waits = true;
      else if (reads.snapshot.blamesQuery(error)) bindings.push({ error });
      else throw error;
    }
  }
  if (waits) throw NOT_READY;
  return bindings;
}
