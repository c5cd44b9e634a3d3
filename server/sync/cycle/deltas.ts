// From what happened to each holder, to one delta per client.
import type { Failure } from "../../../shared/protocol.ts";
import type { Subscriber } from "../live/subscribers.ts";
import { Encoded } from "../connections/transport-interface.ts";
import { byResource, type CachedRow, type RowOwner, type RowCache } from "../cache/row-cache.ts";

const NOTHING: RowOwner = { has: () => false };

let steps = 0;

/** What happened to one holder. Clients that share the holder share the step. */
export class RowChanges {
  readonly id = steps++;
  /** As it is afterwards. */
  readonly owner: RowOwner;
  /** Rows that entered (true) or left (false). */
  readonly moved: Map<CachedRow, boolean>;
  /** Rows that stayed, and changed. */
  readonly patched: CachedRow[] = [];
  /** The new `Result` as JSON, if it differs. */
  result: string | undefined;

  constructor(owner: RowOwner, moved = new Map<CachedRow, boolean>(), result?: string) {
    this.owner = owner;
    this.moved = moved;
    this.result = result;
  }

  /** A watch is over, and lets go of these rows. */
  static ending(rows: Iterable<CachedRow>, error?: Failure): RowChanges {
    return new RowChanges(NOTHING, new Map(Array.from(rows, (entry) => [entry, false])), error && endedResult(error));
  }

  had(entry: CachedRow): boolean {
    const entered = this.moved.get(entry);
    return entered === undefined ? this.owner.has(entry) : !entered;
  }
}

export const endedResult = ({ reason, message }: Failure): string =>
  JSON.stringify({ ids: [], error: { reason, message } });

interface Mail {
  steps: RowChanges[];
  /** The watch that each step is of, if any. */
  watches: (string | undefined)[];
  settled: string[] | undefined;
}

/** `,"name":{"posts":[…]}`, or nothing if there are no entries. */
export function section(name: string, entries: readonly CachedRow[], json: (entry: CachedRow) => string): string {
  if (entries.length === 0) return "";
  const lists = Array.from(
    byResource(entries),
    ([resource, group]) => `${JSON.stringify(resource.name)}:[${group.map(json).join()}]`,
  );
  return `,"${name}":{${lists.join()}}`;
}

export const keyJson = ({ key }: CachedRow): string => (typeof key === "number" ? String(key) : JSON.stringify(key));

export class Deltas {
  readonly #mail = new Map<Subscriber, Mail>();
  readonly #rows: RowCache;
  readonly #patches: ReadonlyMap<CachedRow, string> | undefined;

  constructor(rows: RowCache, patches?: ReadonlyMap<CachedRow, string>) {
    this.#rows = rows;
    this.#patches = patches;
  }

  get size(): number {
    return this.#mail.size;
  }

  add(client: Subscriber, step: RowChanges, watch?: string): this {
    const mail = this.#mail.get(client);
    if (!mail) this.#mail.set(client, { steps: [step], watches: [watch], settled: undefined });
    else {
      mail.steps.push(step);
      mail.watches.push(watch);
    }
    return this;
  }

  settle(client: Subscriber, id: string): void {
    if (!this.#mail.has(client)) this.#mail.set(client, { steps: [], watches: [], settled: undefined });
    (this.#mail.get(client)!.settled ??= []).push(id);
  }

  /** Every holder must already be as its step says. Clients with the same steps get one message, encoded once. */
  send(cursor: string): void {
    const bodies = new Map<string, { body: string; message: Encoded<never> }>();
    for (const [client, mail] of this.#mail) {
      if (client.closed) continue;
      let signature = "";
      let moves = false;
      for (let i = 0; i < mail.steps.length; i++) {
        const step = mail.steps[i]!;
        signature += step.result === undefined ? `${step.id},` : `${step.id}${mail.watches[i]},`;
        moves ||= step.moved.size > 0;
      }
      const kept = moves ? keptElsewhere(client, mail.steps) : undefined;
      if (kept) signature += [...kept.values()].join(";");

      let shared = bodies.get(signature);
      if (!shared) {
        const body = this.#body(mail, kept);
        bodies.set(signature, (shared = { body, message: new Encoded(`{"cursor":"${cursor}"${body}}`) }));
      }
      if (mail.settled)
        client.sink.send(
          "merge",
          new Encoded(`{"cursor":"${cursor}"${shared.body},"settled":${JSON.stringify(mail.settled)}}`),
        );
      else if (shared.body !== "") client.sink.send("merge", shared.message);
    }
  }

  #body({ steps, watches }: Mail, kept: ReadonlyMap<CachedRow, number> | undefined): string {
    const put: CachedRow[] = [];
    const patch: CachedRow[] = [];
    const remove: CachedRow[] = [];
    const seen = steps.length > 1 ? new Set<CachedRow>() : undefined;
    const distinct = seen ? [...new Set(steps)] : steps;
    const first = (entry: CachedRow) => !seen || seen.size < seen.add(entry).size;

    for (const step of distinct) for (const entry of step.patched) if (first(entry)) patch.push(entry);
    for (const step of distinct) {
      for (const [entry, entered] of step.moved) {
        if (!first(entry)) continue;
        const stays =
          kept?.has(entry) || (seen && distinct.some((other) => (entered ? other.had(entry) : other.owner.has(entry))));
        if (!stays) (entered ? put : remove).push(entry);
        else if (this.#patches?.has(entry)) patch.push(entry);
      }
    }

    const results = steps.flatMap(({ result }, i) => (result === undefined ? [] : [`"${watches[i]}":${result}`]));
    return (
      section("put", put, (entry) => this.#rows.json(entry)) +
      section("patch", patch, (entry) => this.#patches!.get(entry)!) +
      section("remove", remove, keyJson) +
      (results.length > 0 ? `,"results":{${results.join()}}` : "")
    );
  }
}

/** The moved rows that the client also has through a holder to which nothing happened, each with its place among the moves. */
function keptElsewhere(client: Subscriber, steps: readonly RowChanges[]): Map<CachedRow, number> | undefined {
  const others: RowOwner[] = [];
  const touched = steps.length > 8 ? new Set(steps.map((step) => step.owner)) : undefined;
  const consider = (owner: RowOwner) => {
    if (!(touched ? touched.has(owner) : steps.some((step) => step.owner === owner))) others.push(owner);
  };
  client.fetched.forEach(consider);
  for (const watch of client.watches.values()) consider(watch.query);
  if (others.length === 0) return undefined;

  const kept = new Map<CachedRow, number>();
  let place = 0;
  for (const step of steps) {
    for (const entry of step.moved.keys()) {
      if (others.some((owner) => owner.has(entry))) kept.set(entry, place);
      place++;
    }
  }
  return kept;
}
