// The `connection` of a mutation on PostgreSQL, which TypeORM's runner uses too: pg's client, good during the lease.
import type { PoolClient, QueryConfig, QueryResult, Submittable } from "pg";
import type { Lease } from "../write/lease.ts";

export interface ClientTarget {
  run(config: QueryConfig): Promise<QueryResult>;
  /** Submits a cursor or a stream, and resolves when it has ended. */
  stream(stream: Submittable): Promise<void>;
}

type Callback = (error: unknown, result?: QueryResult) => void;

export function lendClient(client: PoolClient, lease: Lease, target: ClientTarget): PoolClient {
  function query(first: string | QueryConfig | Submittable, ...rest: unknown[]): unknown {
    if (typeof first === "object" && "submit" in first) {
      lease.check();
      void lease.track(() => target.stream(first));
      return first;
    }
    const config: QueryConfig & { callback?: Callback } = typeof first === "string" ? { text: first } : { ...first };
    if (Array.isArray(rest[0])) config.values = rest[0];
    const callback = (rest.find((each) => typeof each === "function") as Callback | undefined) ?? config.callback;
    config.callback = undefined;
    const result = lease.track(() => target.run(config));
    if (!callback) return result;
    return void result.then((value) => callback(null, value), callback);
  }
  // A library that thinks that it owns the client must not close it, nor give it back to the pool.
  const nothing = () => Promise.resolve();
  return Object.assign(Object.create(client) as PoolClient, { query, release() {}, connect: nothing, end: nothing });
}
