import { createAdapter } from "@socket.io/postgres-adapter";
import type { PoolClient } from "pg";
import type { Logger } from "pino";
import { Server } from "socket.io";
import type { DataSource } from "typeorm";
import { pgOf } from "../database/postgres/connection.ts";
import type { MessageBus } from "../sync/presence/cluster.ts";

/** Messages between servers, through Socket.IO's PostgreSQL adapter. Its server has no sockets of its own. */
export async function postgresBus(source: DataSource, table: string, log: Logger): Promise<MessageBus> {
  const { pg, config } = pgOf(source);
  const errorHandler = (error: unknown) => log.debug({ err: error }, "a message to the other servers was lost");
  const pool = new pg.Pool({ ...config, max: 1 }).on("error", errorHandler);
  const listeners = new Set<PoolClient>();
  let closed = false;
  let listening = (): void => {};
  const sending = new Set<Promise<unknown>>();

  // The adapter neither handles its listening connection's errors nor gives a dead one back, and lets a failed
  // query go unhandled. So it listens on connections outside the pool, and its queries never reject.
  const lent = {
    async connect() {
      if (closed) return new Promise<never>(() => {});
      const client = Object.assign(new pg.Client(config), { release: () => {} }) as unknown as PoolClient;
      client.on("error", errorHandler).on("end", () => listeners.delete(client));
      listeners.add(client);
      await client.connect();
      client.once("drain", listening);
      return client;
    },
    query(text: string, values?: unknown[]) {
      const query = pool.query(text, values).catch((error: unknown) => (errorHandler(error), { rows: [{}] }));
      sending.add(query);
      return query.finally(() => sending.delete(query));
    },
  };

  const ready = new Promise<void>((resolve) => {
    listening = resolve;
    setTimeout(resolve, 2000).unref();
  });
  const io = new Server({
    serveClient: false,
    adapter: createAdapter(lent as never, { channelPrefix: "_replenish", tableName: table, errorHandler }),
  });
  const bus: MessageBus = {
    publish: (message) => void (closed || io.serverSideEmit("message", table, message)),
    onMessage() {},
    async close() {
      closed = true;
      await io.of("/").adapter.close();
      await Promise.all(sending);
      await Promise.allSettled([
        pool.end(),
        ...Array.from(listeners, (client) => client.removeAllListeners("end").end()),
      ]);
    },
  };
  // Apps in different schemas of one database share the channel, and have nothing else in common.
  io.on("message", (from: string, message: string) => from === table && bus.onMessage(message));
  await ready;
  return bus;
}
