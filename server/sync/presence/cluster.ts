import { randomUUID } from "node:crypto";
import type { Rooms, StampedMember } from "./rooms.ts";

const HEARTBEAT_MS = 2000;
/** A server that is silent for this long is taken for dead, and its members leave. */
const SILENCE_MS = 4 * HEARTBEAT_MS;
const KICKS_KEPT_MS = 60_000;

/** Carries messages to the other servers on a database. It may lose them. */
export interface MessageBus {
  publish(message: string): void;
  onMessage: (message: string) => void;
  /** Logs a warning, once, if messages cannot travel both ways. */
  warnIfCutOff(): void;
  close(): Promise<void>;
}

interface ClusterMessage {
  version: 1;
  server: string;
  /** Numbers the sender's messages from 1, so that a gap shows that one was lost. */
  serial: number;
  topics?: [string, StampedMember[]][];
  /** Set if `topics` lists all of the sender's topics, and not only those that changed. */
  whole?: true;
  /** Viewers to disconnect. Each is repeated for a while, with the serial of the first message that named it. */
  kicks?: [serial: number, viewer: string][];
  /** The id of a server that should send its whole state, because a message of its was lost. */
  ask?: string;
  /** The sender is closing. */
  gone?: true;
}

/** What servers tell each other: presence, and the end of a viewer's connections. Rows travel through the database. */
export class Cluster {
  readonly #id = randomUUID();
  readonly #bus: MessageBus;
  readonly #presence: Rooms;
  readonly #kick: (viewer: string) => void;
  readonly #servers = new Map<string, { serial: number; heardAt: number; inStep: boolean; kicked: Set<number> }>();
  readonly #timer: NodeJS.Timeout;
  #kicks: { serial: number; viewer: string; at: number }[] = [];
  #serial = 0;

  constructor(bus: MessageBus, presence: Rooms, kick: (viewer: string) => void) {
    this.#bus = bus;
    this.#presence = presence;
    this.#kick = kick;
    bus.onMessage = (text) => this.#receive(JSON.parse(text) as ClusterMessage);
    presence.onChange = (topics) => this.#servers.size > 0 && this.#send({ topics: this.#local(topics) });
    this.#timer = setInterval(() => this.#heartbeat(), HEARTBEAT_MS).unref();
    this.#sendWhole();
  }

  kick(viewer: string): void {
    this.#bus.warnIfCutOff();
    const serial = this.#serial + 1;
    this.#kicks.push({ serial, viewer, at: Date.now() });
    this.#send({ kicks: [[serial, viewer]] });
  }

  close(): Promise<void> {
    clearInterval(this.#timer);
    this.#send({ gone: true });
    return this.#bus.close();
  }

  #local(topics: readonly string[]): [string, StampedMember[]][] {
    return topics.map((topic) => [topic, this.#presence.local(topic)]);
  }

  #send(message: Partial<ClusterMessage>): void {
    this.#bus.publish(JSON.stringify({ version: 1, server: this.#id, serial: ++this.#serial, ...message }));
  }

  #sendWhole(): void {
    const kicks = this.#kicks.map(({ serial, viewer }): [number, string] => [serial, viewer]);
    this.#send({ whole: true, topics: this.#local(this.#presence.topics()), kicks });
  }

  #heartbeat(): void {
    this.#kicks = this.#kicks.filter(({ at }) => at > Date.now() - KICKS_KEPT_MS);
    for (const [server, { heardAt }] of this.#servers) if (heardAt < Date.now() - SILENCE_MS) this.#drop(server);
    this.#send({});
  }

  #drop(server: string): void {
    this.#servers.delete(server);
    this.#presence.setElsewhere(server, [], true);
  }

  #receive({ version, server, serial, topics, whole, kicks, ask, gone }: ClusterMessage): void {
    if (version !== 1) return;
    if (gone) return this.#drop(server);
    const known = this.#servers.get(server);
    const state = known ?? { serial: 0, heardAt: 0, inStep: false, kicked: new Set<number>() };
    this.#servers.set(server, state);
    state.heardAt = Date.now();

    const fresh = (kicks ?? []).filter(([said]) => !state.kicked.has(said));
    if (whole) state.kicked.clear();
    for (const [said] of kicks ?? []) state.kicked.add(said);
    for (const [, viewer] of fresh) this.#kick(viewer);
    // A long message travels through a table, so a later one can arrive first. That looks like a gap, which makes us ask
    // for the whole state, so the late message can be ignored.
    if (serial > state.serial) {
      state.inStep = whole ?? (state.inStep && serial === state.serial + 1);
      state.serial = serial;
      if (topics) this.#presence.setElsewhere(server, topics, whole ?? false);
    }
    if (!known || ask === this.#id) this.#sendWhole();
    // Asking only in answer to a heartbeat or to news keeps two servers from asking each other for ever.
    if (!state.inStep && ask === undefined && !whole) this.#send({ ask: server });
  }
}
