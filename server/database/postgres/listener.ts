import type { Client, ClientConfig } from "pg";
import type { Pg } from "./connection.ts";

const CHANNEL = "_replenish";
const RETRY_MS = 500;

/** Calls `wake` at each notification, and each time that it has begun to listen. Gives the function that stops it. */
export function listen(pg: Pg, config: ClientConfig, wake: () => void): () => Promise<void> {
  let current: Client | undefined;
  let timer: NodeJS.Timeout | undefined;

  function connect(): void {
    const client = (current = new pg.Client(config));
    const again = () => {
      if (current !== client) return;
      current = undefined;
      void client.end().catch(() => {});
      timer = setTimeout(connect, RETRY_MS * (0.5 + Math.random()));
    };
    client.on("error", again).on("end", again).on("notification", wake);
    client
      .connect()
      .then(() => client.query(`LISTEN ${CHANNEL}`))
      .then(wake, again);
  }

  connect();
  return async () => {
    const client = current;
    current = undefined;
    clearTimeout(timer);
    await client?.end().catch(() => {});
  };
}
