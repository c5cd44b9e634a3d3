import type { DataSource } from "typeorm";
import type { Dialect } from "../dialect.ts";
import type { DatabaseLimits } from "../driver.ts";
import type { DriverEvents, ReadDriver } from "../read/read-driver.ts";
import { cause } from "../sql-connection.ts";
import { pgOf } from "./connection.ts";
import { listen } from "./listener.ts";
import { PostgresReader } from "./reader.ts";

/** The most that a missed notification delays a change. */
const POLL_MS = 500;
/** How often the triggers are checked. Without a superuser nothing tells of a migration. */
const VERIFY_MS = 2000;
const BLAME: Record<string, "value" | "size"> = { 22: "value", 54: "size" };

export function postgresReads(source: DataSource, dialect: Dialect, limits: DatabaseLimits): ReadDriver {
  const { pg, config } = pgOf(source);
  const reader = new PostgresReader(pg, config, dialect, limits.queryMs);
  const timers: NodeJS.Timeout[] = [];
  let events: DriverEvents;
  let stopListening: (() => Promise<void>) | undefined;

  return {
    async start(given) {
      events = given;
      stopListening = listen(pg, config, () => given.wake());
      timers.push(
        setInterval(() => given.wake(), POLL_MS).unref(),
        setInterval(() => void given.verify().catch(() => {}), VERIFY_MS).unref(),
      );
    },
    async begin() {
      for (;;) {
        const view = await reader.view();
        if (view) return view;
        await events.verify();
      }
    },
    blame: (error) => (cause(error).severity ? BLAME[String(cause(error).code).slice(0, 2)] : undefined),
    async close() {
      timers.forEach(clearInterval);
      reader.close();
      await stopListening?.();
    },
  };
}
