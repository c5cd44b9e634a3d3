// From what happened to each holder, to one delta per client.
import type { Failure } from "../../../shared/protocol.ts";
import type { Client } from "../connections/client-state.ts";
import { Encoded } from "../connections/transport-interface.ts";
import { byResource, type Entry, type Holder, type Rows } from "../cache/row-cache.ts";

const NOTHING: Holder = { has: () => false };

let steps = 0;

/** What happened to one holder. Clients that share the holder share the step. */
export class Step {
  readonly id = steps++;
  /** As it is afterwards. */
  readonly holder: Holder;
  /** Rows that entered (true) or left (false). */
  readonly moved: Map<Entry, boolean>;
  /** Rows that stayed, and changed. */
  readonly patched: Entry[] = [];
  /** The new `Result` as JSON, if it differs. */
  result: string | undefined;

  constructor(holder: Holder, moved = new Map<Entry, boolean>(), result?: string) {
    this.holder = holder;
    this.moved = moved;
    this.result = result;
  }

  /** A watch is over, and lets go of these rows. */
  static ending(rows: Iterable<Entry>, error?: Failure): Step {
    return new Step(NOTHING, new Map(Array.from(rows, (entry) => [entry, false])), error && endedResult(error));
  }

  had(entry: Entry): boolean {
    const entered = this.moved.get(entry);
    return entered === undefined ? this.holder.has(entry) : !entered;
  }
}

export const endedResult = ({ reason, message }: Failure): string =>
  JSON.stringify({ ids: [], error: { reason, message } });

interface Mail {
  steps: Step[];
  /** The watch that each step is of, if any. */
  watches: (string | undefined)[];
  settled: string[] | undefined;
}

/** `,"name":{"posts":[…]}`, or nothing if there are no entries. */
export function section(name: string, entries: readonly Entry[], json: (entry: Entry) => string): string {
  if (entries.length === 0) return "";
  const lists = Array.from(
    byResource(entries),
    ([resource, group]) => `${JSON.stringify(resource.name)}:[${group.map(json).join()}]`,
  );
  return `,"${name}":{${lists.join()}}`;
}

export const keyJson = ({ key }: Entry): string => (typeof key === "number" ? String(key) : JSON.stringify(key));

export class Outbox {
  readonly #mail = new Map<Client, Mail>();
  readonly #rows: Rows;
  readonly #patches: ReadonlyMap<Entry, string> | undefined;

  constructor(rows: Rows, patches?: ReadonlyMap<Entry, string>) {
    this.#rows = rows;
    this.#patches = patches;
  }

  get size(): number {
    return this.#mail.size;
  }

  add(client: Client, step: Step, watch?: string): this {
    const mail = this.#mail.get(client);
    if (!mail) this.#mail.set(client, { steps: [step], watches: [watch], settled: undefined });
    else {
      mail.steps.push(step);
      mail.watches.push(watch);
    }
    return this;
  }

  settle(client: Client, id: string): void {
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
        client.peer.send(
          "merge",
          new Encoded(`{"cursor":"${cursor}"${shared.body},"settled":${JSON.stringify(mail.settled)}}`),
        );
      else if (shared.body !== "") client.peer.send("merge", shared.message);
    }
  }

  #body({ steps, watches }: Mail, kept: ReadonlyMap<Entry, number> | undefined): string {
    const put: Entry[] = [];
    const patch: Entry[] = [];
    const remove: Entry[] = [];
    const seen = steps.length > 1 ? new Set<Entry>() : undefined;
    const distinct = seen ? [...new Set(steps)] : steps;
    const first = (entry: Entry) => !seen || seen.size < seen.add(entry).size;

    for (const step of distinct) for (const entry of step.patched) if (first(entry)) patch.push(entry);
    for (const step of distinct) {
      for (const [entry, entered] of step.moved) {
        if (!first(entry)) continue;
        const stays =
          kept?.has(entry) ||
          (seen && distinct.some((other) => (entered ? other.had(entry) : other.holder.has(entry))));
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
function keptElsewhere(client: Client, steps: readonly Step[]): Map<Entry, number> | undefined {
  const others: Holder[] = [];
  const touched = steps.length > 8 ? new Set(steps.map((step) => step.holder)) : undefined;
  const consider = (holder: Holder) => {
    if (!(touched ? touched.has(holder) : steps.some((step) => step.holder === holder))) others.push(holder);
  };
  client.fetched.forEach(consider);
  for (const watch of client.watches.values()) consider(watch.query);
  if (others.length === 0) return undefined;

  const kept = new Map<Entry, number>();
  let place = 0;
  for (const step of steps) {
    for (const entry of step.moved.keys()) {
      if (others.some((holder) => holder.has(entry))) kept.set(entry, place);
      place++;
    }
  }
  return kept;
}
