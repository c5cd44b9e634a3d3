// Ties the parts to the connection: whose data the store holds, and what happens at each join.
import { ReplenishError } from "../shared/errors.ts";
import type { Delta, Failure, OkReply, PresenceChange } from "../shared/protocol.ts";
import { Holds } from "./holds.ts";
import { Link, type LinkListener, type Token } from "./link.ts";
import { markOf, named, otherUser, sameOwner, type Owner, type ViewerId } from "./owner.ts";
import { Saver, type Saved } from "./saver.ts";
import { Signals, UNKNOWN } from "./signals.ts";
import { Tables } from "./tables.ts";
import type { ConnectOptions } from "./types.ts";
import { closedError, equal, errorOf, grouped } from "./values.ts";
import { Watches } from "./watches.ts";
import { Writes, type PendingWrite, type SavedWrite } from "./writes.ts";

/** How much a `resume` tells the server. Each is tried when the one before is too large, or refused. */
const TELLS = ["everything", "requests", "nothing"] as const;

const userChanged = () => new ReplenishError("unauthorized", "the user changed before this write was confirmed");

export class Session implements LinkListener {
  readonly signals = new Signals();
  readonly tables = new Tables(this.signals);
  readonly link: Link;
  readonly holds: Holds;
  readonly watches: Watches;
  readonly writes: Writes;
  /** Whose rows the map holds. */
  owner: Owner = {};
  /** Whose a new write is. It differs from `owner` while a new token has not been looked at. */
  author = this.owner;
  readonly #saver: Saver | undefined;
  readonly #onError: ConnectOptions["onError"];
  /** Saved under another token: it stays out of sight unless the server says that the viewer is the same. */
  #shelved: Saved | undefined;
  /** The mark of the token that this socket was opened with. */
  #mark: string | undefined;
  #loaded = false;
  #refused = false;
  #emptied = 0;
  #viewer: ViewerId | typeof UNKNOWN = UNKNOWN;

  constructor(url: string, { token, persist, socket = {}, onError }: ConnectOptions) {
    const { signals, tables } = this;
    const report = this.report.bind(this);
    const link = (this.link = new Link(url, socket, signals, this));
    this.#onError = onError;
    this.holds = new Holds(link, tables, signals);
    this.watches = new Watches(link, tables, signals, report);
    this.writes = new Writes(link, tables, signals, report);
    this.#saver = persist && new Saver(persist, this);
    link.start(token);
  }

  viewer(): ViewerId | typeof UNKNOWN {
    this.signals.track(this);
    return this.#viewer;
  }

  emptied(): number {
    this.signals.track(this);
    return this.#emptied;
  }

  isMine = (owner: Owner): boolean => owner === this.author || sameOwner(owner, this.owner);

  report(error: unknown, write?: PendingWrite): void {
    // Outside the step, so that a handler that throws or uses the store finds it whole.
    queueMicrotask(() => (this.#onError ? this.#onError(error, write) : console.error("replenish:", error)));
  }

  async setToken(token: Token): Promise<void> {
    if (this.link.status === "closed") throw closedError();
    this.signals.step(() => {
      this.author = {};
      this.holds.refusal = undefined;
      this.link.start(token);
      if (token != null) return;
      this.#loaded = true;
      this.#shelved = undefined;
      this.writes.refuse(userChanged(), () => true);
      this.#become((this.author = { viewer: null, mark: markOf(null) }), true);
      this.#saver?.signOut();
    });
    await new Promise<void>((resolve) => {
      const status = this.signals.observe((subscriber) => () => {
        this.signals.track(this.link);
        if (this.link.status !== "connecting") queueMicrotask(() => subscriber.complete());
      });
      status.subscribe({ complete: resolve });
    });
    await this.#saver?.idle();
  }

  async close(): Promise<void> {
    this.signals.step(() => {
      this.holds.refusal = closedError();
      this.link.close();
      this.holds.close();
      this.writes.close(closedError());
      this.signals.close();
    });
    await this.#saver?.idle();
  }

  async prepare(token: string | null | undefined, current: () => boolean): Promise<void> {
    const mark = (this.#mark = token === undefined ? undefined : markOf(token));
    const lastMark = this.author.mark;
    if (mark !== undefined && lastMark !== undefined && otherUser(mark, lastMark)) this.author = {};
    const { author } = this;
    const first = !this.#loaded;
    const unnamed = !named(author);
    if (author.viewer === undefined) author.mark = mark ?? author.mark;
    if (author !== this.owner) {
      this.signals.step(() => {
        const same = sameOwner(author, this.owner);
        if (same) author.viewer = this.owner.viewer;
        this.#become(author, !same);
      });
    }
    // Each time, to take over the writes of a tab that has been closed.
    const saved = await this.#saver?.load(first);
    if (!current()) return;
    this.#loaded = true;

    this.signals.step(() => {
      const former = first && saved?.head?.owner;
      // A token function fails when offline, which is just when the saved rows are needed.
      if (former && (token === undefined || sameOwner(former, author))) {
        this.#become(Object.assign(author, former), false);
        saved.restore((resources) => this.#describe(resources));
      } else if (former) this.#shelved = saved;
      // A write is not saved until there is a way to tell whose it is.
      for (const write of unnamed ? this.writes.unsettled() : []) this.writes.onChange?.(write.id, write);
      if (saved) this.writes.adopt(saved.writes);
    });
  }

  joined({ viewer, response: { resources } }: OkReply<"join">): void {
    const former = this.owner;
    const owner: Owner = { viewer, mark: this.#mark };
    const changed = former.viewer !== undefined && !sameOwner(former, owner);
    const kept = (write: SavedWrite) => (write.owner === former ? !changed : sameOwner(write.owner, owner));
    this.writes.refuse(userChanged(), (write) => !kept(write));
    for (const write of this.writes.unsettled()) {
      const unnamed = write.owner.viewer === undefined;
      write.owner = owner;
      if (unnamed) this.writes.onChange?.(write.id, write);
    }
    const claim = changed || former.viewer === undefined;

    this.#refused = false;
    this.#become((this.author = owner), changed);
    if (this.#shelved && sameOwner(this.#shelved.head!.owner, owner)) {
      this.#shelved.restore((saved) => this.#describe(saved));
    }
    this.#shelved = undefined;
    this.#saver?.joined(claim);
    this.#resume(resources, equal(resources, this.tables.resources) ? 0 : 1);
  }

  refused(failure: Failure, final: boolean): void {
    this.#refused = true;
    this.#become(this.owner, true);
    if (!final) return;
    this.holds.refusal = errorOf(failure);
    // The writes of a known viewer wait for that viewer's next token.
    this.writes.refuse(errorOf(failure), ({ owner }) => owner === this.author && owner.viewer === undefined);
  }

  lost(): void {
    this.holds.lost();
    this.watches.lost();
    this.writes.lost();
  }

  merge(delta: Delta): void {
    this.tables.apply(delta);
    this.watches.merge(delta.results);
    this.writes.settle(delta.settled);
  }

  presence(change: PresenceChange): void {
    this.watches.presence(change);
  }

  readonly #shows = ({ owner }: SavedWrite): boolean => !this.#refused && this.isMine(owner);

  #describe(resources: Tables["resources"]): void {
    if (!equal(resources, this.tables.resources)) this.writes.relay(this.#shows, () => this.tables.describe(resources));
  }

  #become(owner: Owner, empty: boolean): void {
    const viewer = this.#refused ? null : owner.viewer === undefined ? (empty ? null : this.#viewer) : owner.viewer;
    const relay = empty || viewer !== this.#viewer;
    this.owner = owner;
    this.#viewer = viewer;
    this.signals.touch(this);
    if (empty) {
      this.#empty();
      this.watches.forgetPresence();
    }
    if (relay) this.writes.relay(this.#shows);
  }

  #empty(): void {
    this.tables.clear();
    this.holds.reset();
    this.watches.reset();
    this.signals.blank();
    this.#emptied++;
    this.signals.touch(this);
  }

  #resume(resources: Tables["resources"], level: number): void {
    const { link, tables, holds, watches, writes } = this;
    const tells = TELLS[level];
    if (!tells) return link.drop();
    if (tells === "nothing") this.#empty();
    const rows = tells === "everything" ? [...tables.rows()] : [];
    const fetched = holds.wanted();
    const watched = watches.wanted();
    const pending = writes.ids();
    const finish = (ids: readonly string[], delta?: Delta) => {
      if (tells !== "everything") tables.clear();
      this.#describe(resources);
      watches.resumed(watched, ids);
      if (delta) this.merge(delta);
      link.ready();
      holds.resumed();
      writes.advance();
    };
    if (rows.length + fetched.length + watched.length + pending.length === 0) return finish([]);

    const payload = {
      cursor: tells === "everything" ? tables.cursor : null,
      has: grouped(rows.map(([resource, , row]) => [resource, tables.keyOf(resource, row)])),
      fetched: grouped(fetched),
      watches: watched.map(({ subject }) => subject),
      // One id takes 31 bytes.
      pending: tells === "nothing" ? pending.slice(0, link.limits.message_bytes >> 6) : pending,
    };
    link.request<"resume">("resume", payload, (reply) => {
      if (reply.status === "ok") finish(reply.watches, reply.response);
      else this.#resume(resources, level + 1);
    });
  }
}
