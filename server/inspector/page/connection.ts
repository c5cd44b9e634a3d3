// The inspector's connection. It speaks the protocol itself, as its job is to show the replies and deltas that
// replenish/client keeps out of sight.
import { io, type Socket } from "socket.io-client";
import { STORE_TOPIC } from "../../../shared/constants.ts";
import { keyOf, keyText, type Key, type Row } from "../../../shared/keys.ts";
import type { Delta, Failure, Reply, ResourceInfo, Result } from "../../../shared/protocol.ts";

const DELTAS_KEPT = 200;
/** A busy server sends more deltas than a page can draw. */
const DRAW_MS = 50;

export interface HeldRow {
  row: Row;
  /** When a delta last changed each field. */
  changed: Map<string, number>;
}

type InspectorState =
  | { name: "connecting" | "offline" }
  | { name: "refused"; message: string }
  | { name: "online"; viewer: string | number | null; resources: Map<string, ResourceInfo> };

export class InspectorConnection {
  state: InspectorState = { name: "connecting" };
  /** By the id of the watch. */
  readonly results = new Map<string, Result>();
  /** Newest first. */
  deltas: { id: number; at: Date; delta: Delta }[] = [];
  readonly #rows = new Map<string, HeldRow>();
  readonly #listeners = new Set<() => void>();
  readonly #socket: Socket;
  #received = 0;
  #version = 0;
  #drawing = false;

  constructor(token: string) {
    const path = document.querySelector<HTMLMetaElement>('meta[name="socket-path"]')!.content;
    this.#socket = io({ path, auth: token ? { token } : {}, forceNew: true, autoConnect: false });
    this.#socket
      .on("connect", () => this.#join())
      .on("merge", (delta: Delta) => this.#merge(delta))
      .on("end", ({ message }: Failure) => this.#enter({ name: "refused", message }))
      .on("connect_error", () => this.#enter({ name: "offline" }))
      .on("disconnect", () => this.state.name !== "refused" && this.#enter({ name: "offline" }));
  }

  /** Gives the function that closes it. */
  open(): () => void {
    this.#socket.connect();
    return () => void this.#socket.disconnect();
  }

  readonly version = (): number => this.#version;

  readonly subscribe = (listener: () => void): (() => void) => {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  };

  held(resource: string, key: Key): HeldRow | undefined {
    return this.#rows.get(JSON.stringify([resource, keyText(key)]));
  }

  clearDeltas(): void {
    this.deltas = [];
    this.#draw();
  }

  /** Holds what `payload` asks for until the function that it gives is called. */
  hold(event: "fetch" | "watch", payload: unknown, answered: (reply: Reply<"fetch" | "watch">) => void): () => void {
    const { id } = this.#socket;
    let undo: (() => void) | undefined;
    let wanted = true;
    this.#socket.emit(event, payload, (reply: Reply<"fetch" | "watch">) => {
      if (reply.status === "ok") {
        this.#each(reply.response, (name, row) => this.#rows.set(name, this.#rows.get(name) ?? fresh(row)));
        if ("watch" in reply) this.results.set(reply.watch, reply.result);
        undo = () => this.#socket.id === id && this.#release(reply);
      }
      if (wanted) answered(reply);
      else undo?.();
    });
    return () => {
      wanted = false;
      undo?.();
    };
  }

  #release(reply: Extract<Reply<"fetch" | "watch">, { status: "ok" }>): void {
    if ("watch" in reply) {
      this.#socket.emit("unwatch", { watch: reply.watch }, () => this.results.delete(reply.watch));
      return;
    }
    const missing = new Map(Object.entries(reply.missing ?? {}));
    const keys = Object.entries(reply.response).map(([resource, rows]) => [
      resource,
      [...rows.map((row) => this.#keyOf(resource, row)), ...(missing.get(resource) ?? [])],
    ]);
    this.#socket.emit("release", Object.fromEntries(keys), () => {});
  }

  #join(): void {
    this.#socket.emit("join", { topic: STORE_TOPIC }, (reply: Reply<"join">) => {
      if (reply.status === "error") return this.#enter({ name: "refused", message: reply.response.message });
      this.#enter({
        name: "online",
        viewer: reply.viewer,
        resources: new Map(Object.entries(reply.response.resources)),
      });
    });
  }

  #enter(state: InspectorState): void {
    this.state = state;
    this.#rows.clear();
    this.results.clear();
    this.#draw();
  }

  #keyOf(resource: string, row: Row): Key {
    return keyOf(row, this.state.name === "online" ? this.state.resources.get(resource)!.key : []);
  }

  #each(part: Record<string, Row[]> | undefined, visit: (name: string, row: Row) => void): void {
    for (const [resource, rows] of Object.entries(part ?? {}))
      for (const row of rows) visit(JSON.stringify([resource, keyText(this.#keyOf(resource, row))]), row);
  }

  #merge(delta: Delta): void {
    const change = (name: string, fields: Row) => {
      const held = this.#rows.get(name) ?? fresh({});
      for (const [field, value] of Object.entries(fields))
        if (JSON.stringify(value) !== JSON.stringify(held.row[field])) held.changed.set(field, Date.now());
      this.#rows.set(name, { ...held, row: { ...held.row, ...fields } });
    };
    this.#each(delta.put, change);
    this.#each(delta.patch, change);
    for (const [resource, keys] of Object.entries(delta.remove ?? {}))
      for (const key of keys) this.#rows.delete(JSON.stringify([resource, keyText(key)]));
    for (const [watch, result] of Object.entries(delta.results ?? {})) this.results.set(watch, result);
    this.deltas = [{ id: this.#received++, at: new Date(), delta }, ...this.deltas.slice(0, DELTAS_KEPT - 1)];
    this.#draw();
  }

  #draw(): void {
    if (this.#drawing) return;
    this.#drawing = true;
    setTimeout(() => {
      this.#drawing = false;
      this.#version++;
      for (const listener of this.#listeners) listener();
    }, DRAW_MS);
  }
}

const fresh = (row: Row): HeldRow => ({ row, changed: new Map() });
