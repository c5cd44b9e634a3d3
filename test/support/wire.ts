// A client that does only what the protocol asks, with none of the real client's code, and that checks each message.
import { io, type Socket } from "socket.io-client";
import { delta as deltaShape, errorReply, presenceChange, replies } from "../../shared/protocol.ts";

const text = (key: unknown) => JSON.stringify(key);

function spliced(list: unknown[], splices: [number, number, ...unknown[]][]) {
  for (const [index, count, ...keys] of splices) {
    if (index + count > list.length) throw new Error(`a splice at ${index} of ${count} in a list of ${list.length}`);
    list = list.toSpliced(index, count, ...keys);
  }
  return list;
}

/** A result's `links` or `aggregates`, with each changed entry replaced by what `next` gives, or dropped. */
function changedPaths(paths: Record<string, any[]>, changes: Record<string, any[]>, next: (old, change) => unknown) {
  const entries = Object.entries(paths).map(([path, pairs]) => {
    const byKey = new Map(pairs.map(([key, value]) => [text(key), value]));
    for (const [key, ...change] of changes[path] ?? []) byKey.set(text(key), next(byKey.get(text(key)), change));
    return [
      path,
      [...byKey].flatMap(([key, value]) => (value && value.length !== 0 ? [[JSON.parse(key), value]] : [])),
    ];
  });
  return Object.fromEntries(entries);
}

function changed(result, { ids = [], links, aggregates, ...figures }) {
  return {
    ...result,
    ...figures,
    ids: spliced(result.ids, ids),
    ...(links && { links: changedPaths(result.links, links, (old = [], splices) => spliced(old, splices)) }),
    ...(aggregates && { aggregates: changedPaths(result.aggregates, aggregates, (_, [values]) => values) }),
  };
}

export class Wire {
  socket!: Socket;
  resources: Record<string, { key: string[] }> = {};
  /** By resource, then by key as JSON. */
  readonly map = new Map<string, Map<string, any>>();
  readonly deltas: any[] = [];
  readonly presence: any[] = [];
  readonly fetched = new Map<string, Map<string, unknown>>();
  /** By the id under which each was first made: its query or topic, its id now, and its result. */
  readonly watches = new Map<string, { of: any; id: string; result: any }>();
  /** The version that it asks for when it joins. With none it gets 1. */
  protocol: number | undefined;
  cursor: string | undefined;
  ended: any;
  /** Called after each message that touches the map, with the message. */
  onChange: (message: any) => void = () => {};
  /** Messages that broke the protocol. */
  readonly faults: string[] = [];

  constructor(
    public url: string,
    public token?: unknown,
  ) {}

  async connect(options = {}) {
    const socket = io(this.url, {
      auth: { token: this.token },
      transports: ["websocket"],
      reconnection: false,
      forceNew: true,
      ...options,
    });
    this.socket = socket;
    socket.on("merge", (delta) => {
      this.#check(deltaShape, delta);
      this.deltas.push(delta);
      this.#apply(delta, true);
    });
    socket.on("presence", (change) => (this.#check(presenceChange, change), this.presence.push(change)));
    socket.on("end", (failure) => (this.ended = failure));
    await new Promise((resolve, reject) => socket.once("connect", () => resolve(null)).once("connect_error", reject));
  }

  /** Any event. The reply takes effect as it arrives, before any later delta. It rejects if the socket closes first. */
  send(event: string, payload?: any): Promise<any> {
    return new Promise((resolve, reject) => {
      if (!this.socket.connected) return reject(new Error("the socket is closed"));
      this.socket.timeout(50_000).emit(event, payload, (error, reply) => {
        if (error) return reject(error);
        const kind = event === "join" && payload?.topic !== "store:fetch" ? "topic" : event;
        this.#check(reply.status === "ok" ? replies[kind] : errorReply, reply);
        if (reply.status === "ok") this.#replied(kind, payload, reply);
        resolve(reply);
      });
    });
  }

  /** An event that must succeed. */
  async ok(event: string, payload?: any) {
    const reply = await this.send(event, payload);
    if (reply.status !== "ok") throw Object.assign(new Error(`${event}: ${reply.response.message}`), reply.response);
    return reply;
  }

  /** An event that must fail. Gives the reason and message. */
  async refused(event: string, payload?: any) {
    const reply = await this.send(event, payload);
    if (reply.status !== "error") throw new Error(`${event} was not refused: ${text(reply)}`);
    return reply.response;
  }

  join = (topic = "store:fetch") =>
    this.ok("join", { topic, ...(topic === "store:fetch" && { protocol: this.protocol }) });
  fetch = (request) => this.ok("fetch", request);
  /** Gives the watch, whose `result` stays current. */
  watch = async (query) => this.#watchOf((await this.ok("watch", query)).watch)!;
  topic = async (topic: string) => this.#watchOf((await this.join(topic)).watch)!;
  mutate = (name: string, input?: unknown, id: string = crypto.randomUUID()) =>
    this.send("mutate", { id, name, input });
  /** Every commit made before this call has been applied once it resolves, as a reply follows the deltas before it. */
  settle = () => this.ok("fetch", {});

  get = (resource: string, key: unknown) => this.map.get(resource)?.get(text(key));
  all = (resource: string) => [...(this.map.get(resource)?.values() ?? [])];
  keys = (resource: string) =>
    [...(this.map.get(resource)?.keys() ?? [])].map((key) => JSON.parse(key)).sort((a, b) => (a < b ? -1 : 1));

  /** The deltas since the last call, up to now, without their cursors. */
  async news() {
    await this.settle();
    return this.deltas.splice(0).map(({ cursor: _, ...rest }) => rest);
  }

  /** Connects anew, joins and resumes. */
  async resume(more = {}) {
    this.socket.disconnect();
    await this.connect();
    await this.join();
    const lists = (map: Map<string, Map<string, unknown>>) =>
      Object.fromEntries(
        Array.from(map, ([resource, rows]) => [resource, Array.from(rows.keys(), (key) => JSON.parse(key))]),
      );
    const watches = Array.from(this.watches.values(), (watch) => watch.of);
    return this.ok("resume", {
      cursor: this.cursor,
      has: lists(this.map),
      fetched: lists(this.fetched),
      watches,
      ...more,
    });
  }

  finish() {
    this.socket.disconnect();
    if (this.faults.length > 0) throw new Error(`the server broke the protocol: ${this.faults.join("; ")}`);
  }

  #check(shape, message) {
    const parsed = shape.safeParse(message);
    if (!parsed.success) this.faults.push(`${parsed.error.message} in ${text(message)}`);
  }

  #watchOf = (id: string) => [...this.watches.values()].find((watch) => watch.id === id);
  #table = (map: Map<string, Map<string, any>>, resource: string) =>
    map.get(resource) ?? map.set(resource, new Map()).get(resource)!;

  #keyOf(resource: string, row) {
    const values = this.resources[resource]!.key.map((field) => row[field]);
    return text(values.length === 1 ? values[0] : values);
  }

  #forget(matches: (watch) => boolean) {
    for (const [name, watch] of this.watches) if (matches(watch)) this.watches.delete(name);
  }

  #replied(kind: string, payload, reply) {
    if (kind === "join") this.resources = reply.response.resources;
    if (kind === "unwatch") this.#forget((watch) => watch.id === payload.watch);
    if (kind === "leave") this.#forget((watch) => watch.of.topic === payload.topic);
    for (const [resource, finders] of Object.entries<unknown[]>(
      kind === "fetch" || kind === "release" ? payload : {},
    )) {
      const held = this.#table(this.fetched, resource);
      const aliases = new Map(reply.keys?.[resource]?.map(([finder, key]) => [text(finder), key]));
      for (const key of finders.map((finder) => aliases.get(text(finder)) ?? finder)) {
        if (kind === "fetch") held.set(text(key), key);
        else held.delete(text(key));
      }
    }
    if (kind === "watch" || kind === "topic")
      this.watches.set(crypto.randomUUID(), { of: payload, id: reply.watch, result: reply.result });
    if (kind === "resume") {
      [...this.watches.values()].forEach((watch, i) => (watch.id = reply.watches[i]));
      this.#apply(reply.response, false);
    } else if (reply.cursor) this.#apply({ cursor: reply.cursor, put: reply.response }, false);
  }

  /** A `strict` delta may say nothing that the client has no need to hear. */
  #apply(delta, strict: boolean) {
    const each = (part, visit: (rows: Map<string, any>, item, resource: string) => void) => {
      for (const [resource, items] of Object.entries<any[]>(part ?? {}))
        for (const item of items) visit(this.#table(this.map, resource), item, resource);
    };
    each(delta.put, (rows, row, resource) => {
      if (strict && rows.has(this.#keyOf(resource, row))) this.faults.push(`put of a row already held: ${text(row)}`);
      rows.set(this.#keyOf(resource, row), row);
    });
    each(delta.patch, (rows, patch, resource) => {
      const key = this.#keyOf(resource, patch);
      if (rows.has(key)) rows.set(key, { ...rows.get(key), ...patch });
      else this.faults.push(`patch of a row not held: ${text(patch)}`);
    });
    each(delta.remove, (rows, key, resource) => {
      if (!rows.delete(text(key)) && strict) this.faults.push(`removal of a row not held: ${resource} ${text(key)}`);
    });
    for (const [id, result] of Object.entries<any>(delta.results ?? {})) {
      const watch = this.#watchOf(id);
      if (watch) watch.result = result;
      else if (strict) this.faults.push(`result of an unknown watch ${id}`);
      if (result.error) this.#forget((each) => each === watch);
    }
    for (const [id, change] of Object.entries<any>(delta.changes ?? {})) {
      const watch = this.#watchOf(id);
      if (watch && this.protocol === 2) watch.result = changed(watch.result, change);
      else this.faults.push(`change to the watch ${id}, which is unknown or under protocol 1`);
    }
    this.cursor = delta.cursor;
    this.onChange(delta);
  }
}

export async function openWire(url: string, token?: unknown, options = {}) {
  const wire = new Wire(url, token);
  await wire.connect(options);
  return wire;
}
