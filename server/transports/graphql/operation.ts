import { createHash } from "node:crypto";
import { setImmediate as nextLoop } from "node:timers/promises";
import type { GraphQLResolveInfo } from "graphql";
import { keyText, type Row } from "../../../shared/keys.ts";
import type { WireQuery } from "../../../shared/query.ts";
import type { Published } from "../../app/catalog.ts";
import type { Viewer } from "../../app/viewer.ts";
import { resourceNamed } from "../../query/keys.ts";
import type { Host } from "../transport.ts";
import type { GraphQLConnection, OpenWatch } from "./connection.ts";
import { tooComplex, type GraphQLLimits } from "./cost.ts";
import { errorOf } from "./errors.ts";
import { aggregatesOf, RowsRead, type Captured, type RootRead } from "./read.ts";
import { TotalsRead } from "./totals-read.ts";

/** The third argument of an app's own resolvers. */
export interface OperationContext {
  /** Who is asking, or undefined if they are signed out. */
  readonly viewer: Viewer | undefined;
  /** The rows of a query with their aggregates, in order, as the viewer may read them. With `totals`, its groups. */
  readonly query: (query: Omit<WireQuery, "include">) => Promise<Row[]>;
  /** Runs one of the app's mutations as the viewer. With an `id`, a repeat gives the first result. */
  readonly mutate: (name: string, input?: unknown, id?: string) => Promise<unknown>;
}

export interface FullContext extends OperationContext {
  readonly "~operation": OperationReads;
}

export function contextOf(host: Host, bounds: GraphQLLimits, connection: GraphQLConnection): FullContext {
  const operation = new OperationReads(host, bounds, connection);
  return {
    viewer: connection.viewer,
    query: (query) => operation.query(query),
    mutate: (name, input, id) => connection.mutate(name, input, id),
    "~operation": operation,
  };
}

/** The reads of one query, mutation or subscription. */
class OperationReads {
  readonly #host: Host;
  readonly #bounds: GraphQLLimits;
  readonly #connection: GraphQLConnection;
  readonly #opening = new Set<Promise<unknown>>();
  readonly #batches = new Map<unknown, { rows: Row[]; found: Promise<Map<string, Row>> }>();
  #spent = 0;

  constructor(host: Host, bounds: GraphQLLimits, connection: GraphQLConnection) {
    this.#host = host;
    this.#bounds = bounds;
    this.#connection = connection;
  }

  /** Waits until the watches of the other root fields are open too, so that all show the same state of the database. */
  async read(reading: RootRead): Promise<Captured> {
    const opening = this.#watch(reading);
    this.#opening.add(opening);
    const watches = await opening.finally(() => this.#opening.delete(opening));
    try {
      await Promise.allSettled(this.#opening);
      return this.#capture(reading, watches);
    } finally {
      this.#connection.unwatch(watches);
    }
  }

  async query(query: WireQuery): Promise<Row[]> {
    const resource = resourceNamed(this.#host.catalog, query.resource);
    if (query.totals) return (await this.read(new TotalsRead(query, []))).rows.map((group) => ({ ...group }));
    const { rows } = await this.read(new RowsRead(resource, query, []));
    return rows.map((row) => Object.assign(row, aggregatesOf(row, [])));
  }

  /**
   * A row from an app's resolver comes with no relations or aggregates. This reads it again with the one that `info` selects,
   * together with every other row for which that field is being resolved.
   */
  async reread(resource: Published, row: Row, info: GraphQLResolveInfo): Promise<Row | undefined> {
    let batch = this.#batches.get(info.fieldNodes);
    if (!batch) {
      const rows: Row[] = [];
      const found = nextLoop().then(() => {
        this.#batches.delete(info.fieldNodes);
        return this.#rereadAll(resource, rows, info);
      });
      this.#batches.set(info.fieldNodes, (batch = { rows, found }));
    }
    batch.rows.push(row);
    return (await batch.found).get(keyText(this.#connection.replica.keyOf(resource.name, row)));
  }

  /** The result now, and again whenever it differs. A reader that is slow skips to the latest. */
  async follow(reading: RootRead, figures: boolean): Promise<AsyncIterableIterator<Captured>> {
    const connection = this.#connection;
    const watches = await this.#watch(reading);
    let stale = true;
    let last: string | undefined;
    let wake = (): void => {};
    const listener = () => {
      stale = true;
      wake();
    };
    connection.listeners.add(listener);
    const stop = () => {
      if (connection.listeners.delete(listener)) connection.unwatch(watches);
      wake();
      return { done: true as const, value: undefined };
    };

    // A generator would not do: its `return` waits for a pending `next`, which may never end.
    const iterator: AsyncIterableIterator<Captured> = {
      [Symbol.asyncIterator]: () => iterator,
      return: async () => stop(),
      next: async () => {
        try {
          while (connection.listeners.has(listener)) {
            if (!stale) {
              await new Promise<void>((resolve) => (wake = resolve));
              continue;
            }
            stale = false;
            this.#spent = 0;
            const value = this.#capture(reading, watches);
            const shown = JSON.stringify([value.shown, figures && value.result]);
            const digest = createHash("sha256").update(shown).digest("base64");
            if (digest === last) continue;
            last = digest;
            return { done: false, value };
          }
        } catch (error) {
          stop();
          throw error;
        }
        return stop();
      },
    };
    return iterator;
  }

  async #watch({ queries, measures }: RootRead): Promise<OpenWatch[]> {
    try {
      return await this.#connection.watch(queries);
    } catch (error) {
      throw measures.relabel(error);
    }
  }

  #capture(reading: RootRead, watches: readonly OpenWatch[]): Captured {
    if (this.#connection.ended) throw this.#connection.ended;
    const results = watches.map(({ result }) => result);
    for (const { error } of results) if (error) throw errorOf(error);
    const captured = reading.capture(this.#connection.replica, results);
    // The estimate had to guess the length of each relation. This is the real figure.
    if ((this.#spent += captured.cost) > this.#bounds.complexity) throw tooComplex(this.#bounds);
    return captured;
  }

  async #rereadAll(resource: Published, rows: readonly Row[], info: GraphQLResolveInfo): Promise<Map<string, Row>> {
    const { pageSize, finders, queryTerms } = this.#host.limits;
    const key = resource.table.key.map(({ name }) => name);
    const textOf = (row: Row) => keyText(this.#connection.replica.keyOf(resource.name, row));
    const distinct = [...new Map(rows.map((row) => [textOf(row), row])).values()];
    const size = Math.min(pageSize, key.length === 1 ? finders : Math.ceil(queryTerms / 2 / (key.length + 1)));
    const field = info.parentType.getFields()[info.fieldName]!;
    const selected = { key: String(info.path.key), field, nodes: [...info.fieldNodes], scope: info };

    const found = new Map<string, Row>();
    for (let start = 0; start < distinct.length; start += size) {
      const part = distinct.slice(start, start + size);
      const where =
        key.length === 1
          ? { [key[0]!]: { in: part.map((row) => row[key[0]!]) } }
          : { or: part.map((row) => Object.fromEntries(key.map((name) => [name, row[name]]))) };
      const query = resource.declaration.perPage === false ? { where } : { where, limit: size };
      for (const row of (await this.read(new RowsRead(resource, query, [selected]))).rows) found.set(textOf(row), row);
    }
    return found;
  }
}
