import { DataSource } from "typeorm";
import type { DatabaseLimits } from "../driver.ts";
import type { DriverEvents, ReadDriver, ReadTransaction } from "../read/read-driver.ts";
import { cause, type SqlConnection } from "../sql-connection.ts";
import { pragma, sqliteConnection } from "./connection.ts";
import { whenUnlocked } from "./errors.ts";

/** How often to look for other processes' commits. */
const POLL_MS = 10;
const MAPPED_BYTES = 1024 ** 3;
/** How many more quiet snapshots than busy ones it takes to map the file, and the other way round. */
const QUIET = 16;

/** TypeORM gives a DataSource one connection, which writes. So reading has a second one. */
export async function sqliteReads(
  source: DataSource,
  limits: DatabaseLimits,
): Promise<ReadDriver & { connection: SqlConnection }> {
  const second = await new DataSource({
    ...source.options,
    entities: [],
    subscribers: [],
    migrations: [],
  }).initialize();
  const reader = sqliteConnection(second, await second.createQueryRunner().connect(), limits.queryMs);
  await pragma(reader, "query_only = ON");

  let events: DriverEvents;
  let timer: NodeJS.Timeout | undefined;
  let viewing = false;
  let dataVersion: unknown;
  let verifiedSchema: unknown;
  let quiet = 0;
  let mapped = false;

  // From a mapped file a page costs no system call. But SQLite maps it anew after each commit, which then costs more.
  async function mapWhileQuiet(): Promise<void> {
    if (quiet !== (mapped ? 0 : QUIET)) return;
    mapped = !mapped;
    await pragma(reader, `mmap_size = ${mapped ? MAPPED_BYTES : 0}`);
  }

  async function poll(): Promise<void> {
    if (viewing) return;
    const now = await pragma(reader, "data_version").catch(() => undefined);
    if (now !== dataVersion) events.wake();
  }

  async function end(): Promise<void> {
    await reader.query("ROLLBACK").catch(() => {});
    viewing = false;
  }

  async function view(): Promise<ReadTransaction> {
    viewing = true;
    try {
      await mapWhileQuiet();
      await reader.query("BEGIN");
      const schema = await pragma(reader, "schema_version");
      const version = await pragma(reader, "data_version");
      quiet = version === dataVersion ? Math.min(quiet + 1, QUIET) : Math.max(quiet - 1, 0);
      dataVersion = version;
      const last = "SELECT seq, nonce FROM _replenish_changes ORDER BY seq DESC LIMIT 1";
      const [head] = schema === verifiedSchema ? await reader.query(last) : [];
      if (head) return viewAt(`${Number(head[0]).toString(36)}.${Number(head[1]).toString(36)}`);
      // A migration may have dropped triggers, so nothing is read until they are known to be there.
      await reader.query("ROLLBACK");
      await events.verify();
      verifiedSchema = schema;
    } catch (error) {
      await end();
      throw error;
    }
    return view();
  }

  function viewAt(position: string): ReadTransaction {
    return {
      position,
      query: reader.query,
      end,
      async after(earlier) {
        if (earlier === position) return "none";
        if (!/^[\da-z]{1,10}\.[\da-z]{1,7}$/.test(earlier)) return undefined;
        const [seq, nonce] = earlier.split(".").map((part) => Number.parseInt(part, 36));
        // The entry is gone if it was pruned, and has another nonce in another database or after a restore.
        const [entry] = await reader.query("SELECT nonce FROM _replenish_changes WHERE seq = ?1", [seq]);
        return entry?.[0] === nonce ? (bind) => `seq > ${bind(seq)}` : undefined;
      },
    };
  }

  return {
    connection: reader,
    async start(given) {
      events = given;
      await pragma(reader, "busy_timeout = 0");
      timer = setInterval(() => void poll(), POLL_MS).unref();
    },
    begin: () => whenUnlocked(view, limits.mutationMs),
    blame: (error) =>
      /too (large|many|complex|big)|stack overflow|at most \d+ tables/.test(cause(error).message ?? "")
        ? "size"
        : undefined,
    async close() {
      clearInterval(timer);
      await second.destroy();
    },
  };
}
