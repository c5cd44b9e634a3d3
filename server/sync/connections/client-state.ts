import type { Snapshot } from "../../database/read/snapshot.ts";
import { Subscriber } from "../live/subscribers.ts";

/** Work that the pump does for a client between deltas. It must change nothing shared until it can no longer fail. */
export type Task = { fail(error: unknown): void } & (
  | { read(snapshot: Snapshot): void | Promise<void> }
  /** One that needs no database. */
  | { run(): void }
);

/** A mutation that is not yet settled. */
export interface Pending {
  /** When it was known to be committed, on the pump's clock. */
  committed?: number;
  /** When to stop looking for one that a `resume` named. */
  expires?: number;
}

/** One joined connection: what it holds, and its requests and mutations that are under way. */
export class ClientState extends Subscriber {
  readonly tasks: { task: Task; queued: number }[] = [];
  pending: Map<string, Pending> | undefined = undefined;
  /** Since when its tasks have waited for it to read what it was sent. */
  stalledAt: number | undefined = undefined;
}
