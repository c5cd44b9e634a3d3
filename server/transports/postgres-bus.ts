import { EventEmitter } from "node:events";
import { createAdapter } from "@socket.io/postgres-adapter";
import type { Logger } from "pino";
import { Server } from "socket.io";
import { withDeadline } from "../../shared/deadline.ts";
import type { AppOptions } from "../app/app.ts";
import type { Notifications } from "../database/postgres/notifications.ts";
import type { MessageBus } from "../sync/presence/cluster.ts";

const PREFIX = "_replenish";
/** The adapter's channel for the default namespace. */
const CHANNEL = `${PREFIX}#/`;
/** How long closing waits for the last messages to go out. */
const CLOSE_MS = 1000;

const CANNOT_LISTEN =
  "the database is behind a pooler in transaction mode, so presence and `disconnect` stay within this server: " +
  "if you run several, give `directUrl` a connection that bypasses the pooler";

/**
 * Messages between an app's servers, through Socket.IO's PostgreSQL adapter. Its server has no sockets of its own.
 * `table` holds the messages that are too long for NOTIFY.
 */
export async function postgresBus(
  notifications: Notifications,
  table: string,
  app: Pick<AppOptions, "name" | "topics">,
  log: Logger,
): Promise<MessageBus> {
  const errorHandler = (error: unknown) => log.debug({ err: error }, "a message to the other servers was lost");
  // All apps of one database share the channel. Each takes only the messages with its own address.
  const address = app.name === undefined ? table : JSON.stringify([table, app.name]);
  const sending = new Set<Promise<unknown>>();
  let closed = false;
  let warned = false;

  function warnIfCutOff(): void {
    if (notifications.canListen || warned) return;
    warned = true;
    log.warn(CANNOT_LISTEN);
  }

  // The adapter expects a pg.Pool. It gets one whose only connection is `notifications`, which listens and reconnects by
  // itself, and whose queries never reject, as the adapter would leave that unhandled.
  const listener = Object.assign(new EventEmitter(), { query: async () => {}, release() {} });
  await notifications.listen(CHANNEL, (payload) => listener.emit("notification", { payload }));
  const pool = {
    connect: async () => listener,
    async query(text: string, values?: unknown[]) {
      const rows = notifications.query(text, values).catch((error: unknown) => void errorHandler(error));
      sending.add(rows);
      const value = (await rows)?.[0]?.[0] as string | undefined;
      sending.delete(rows);
      // It reads one column of one row: a long message's id, or its bytes.
      return { rows: [{ id: value, payload: value?.startsWith("\\x") && Buffer.from(value.slice(2), "hex") }] };
    },
  };

  const io = new Server({
    serveClient: false,
    adapter: createAdapter(pool as never, { channelPrefix: PREFIX, tableName: table, errorHandler }),
  });
  const bus: MessageBus = {
    publish: (message) => void (closed || io.serverSideEmit("message", address, message)),
    onMessage() {},
    warnIfCutOff,
    async close() {
      closed = true;
      await io.of("/").adapter.close();
      await withDeadline(Promise.all(sending), CLOSE_MS, () => new Error("not sent in time")).catch(errorHandler);
    },
  };
  io.on("message", (from: string, message: string) => from === address && bus.onMessage(message));
  if (Object.keys(app.topics ?? {}).length > 0) warnIfCutOff();
  return bus;
}
