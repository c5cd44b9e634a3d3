import type { Failure } from "../../../shared/protocol.ts";
import type { Changes } from "../../database/capture/change-log.ts";
import type { ReceiptKey } from "../../database/write/receipts.ts";
import type { Snapshot } from "../../database/read/snapshot.ts";
import { tooManyRows } from "../live/run-query.ts";
import { apply } from "./apply.ts";
import { type ClientState, type Pending } from "../connections/client-state.ts";
import { viewerKey } from "../../app/viewer.ts";
import type { Watch } from "../live/subscribers.ts";
import { Deltas, RowChanges } from "./deltas.ts";
import type { Subscriptions } from "../live/subscriptions.ts";
import { readChanges } from "./read-changes.ts";

/** Past this many log entries in a turn, whole tables are compared with what is held, so that memory stays bounded. */
const MOST_ENTRIES = 10_000;

const NOTHING: readonly never[] = [];

/** Moves every client's map from one snapshot to the next. */
export class Cycle {
  readonly subscriptions: Subscriptions;
  /** What a client is told of an error. */
  readonly explain: (error: unknown) => Failure;
  /** Names the place that the books are at, and the shape of the app's rows. */
  cursor = "";
  readonly #prefix: string;
  readonly #unsettled = new Set<ClientState>();
  #position: string | undefined;

  constructor(subscriptions: Subscriptions, explain: (error: unknown) => Failure) {
    this.subscriptions = subscriptions;
    this.explain = explain;
    this.#prefix = `${subscriptions.catalog.shape.toString(36)}-`;
  }

  /** The position in a cursor, if it was made under this app's shape. */
  positionOf(cursor: string): string | undefined {
    return cursor.startsWith(this.#prefix) ? cursor.slice(this.#prefix.length) : undefined;
  }

  /** From now on, the delta that includes this mutation will say so. */
  expect(client: ClientState, id: string, pending: Pending): void {
    if (client.closed) return;
    (client.pending ??= new Map()).set(id, pending);
    this.#unsettled.add(client);
  }

  forget(client: ClientState, id: string): void {
    client.pending?.delete(id);
    if (client.pending?.size === 0) this.#unsettled.delete(client);
  }

  leave(client: ClientState): void {
    this.#unsettled.delete(client);
    this.subscriptions.releaseAll(client);
  }

  /** Ends a watch between turns' deltas. */
  unwatch(watch: Watch, error?: unknown): void {
    const step = RowChanges.ending(watch.query.answer.rows, error === undefined ? undefined : this.explain(error));
    this.subscriptions.unwatch(watch);
    new Deltas(this.subscriptions.rows).add(watch.client, step, watch.id).send(this.cursor);
  }

  /** Says what sending took, if anything had changed. If it throws, nothing has moved. `began` is the pump's clock before the snapshot. */
  async advance(snapshot: Snapshot, began: number): Promise<{ clients: number; ms: number } | undefined> {
    const { subscriptions } = this;
    const changes = await this.#changes(snapshot);
    const changesRead = changes.size > 0 ? await readChanges(subscriptions, changes, snapshot) : undefined;
    const settled = this.#unsettled.size > 0 ? await this.#settled(snapshot, began) : NOTHING;

    if (this.#position !== snapshot.position) this.cursor = this.#prefix + (this.#position = snapshot.position);
    if (!changesRead && settled.length === 0) return undefined;
    const { deltas, grown } = changesRead
      ? apply(subscriptions, changesRead, this.explain)
      : { deltas: new Deltas(subscriptions.rows), grown: NOTHING };
    for (const [client, id] of settled) {
      deltas.settle(client, id);
      this.forget(client, id);
    }
    const started = performance.now();
    deltas.send(this.cursor);
    const sent = { clients: deltas.size, ms: performance.now() - started };
    for (const watch of grown) {
      if (watch.client.watches.has(watch.id) && !watch.client.hasRoom(NOTHING))
        this.unwatch(watch, tooManyRows(subscriptions.limits));
    }
    // A live query that failed has no watches now, and must not be found by the requests that follow.
    subscriptions.sweep();
    return changesRead && sent;
  }

  async #changes(snapshot: Snapshot): Promise<Changes> {
    if (this.#position === undefined) return new Map();
    return (await snapshot.changesSince(this.#position, MOST_ENTRIES)) ?? snapshot.everything();
  }

  /** The snapshot is asked, because it may see a commit before the writer hears of it, or one made by another server. */
  async #settled(snapshot: Snapshot, began: number): Promise<(readonly [ClientState, string])[]> {
    const certain: (readonly [ClientState, string])[] = [];
    const doubtful: (readonly [ClientState, string])[] = [];
    for (const client of this.#unsettled) {
      for (const [id, { committed, expires }] of client.pending!) {
        if (expires !== undefined && expires < Date.now()) this.forget(client, id);
        else (committed !== undefined && committed <= began ? certain : doubtful).push([client, id]);
      }
    }
    if (doubtful.length === 0) return certain;
    const keys = doubtful.map(([client, id]): ReceiptKey => [viewerKey(client.viewer?.id), id]);
    const places = await snapshot.applied(keys);
    return [...certain, ...places.map((place) => doubtful[place]!)];
  }
}
