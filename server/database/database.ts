import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import type { DataSource } from "typeorm";
import { ReplenishError } from "../../shared/errors.ts";
import { TooSlow } from "./sql-connection.ts";
import type { DatabaseLimits, Driver } from "./driver.ts";
import type { Column, Table } from "./schema/model.ts";
import { openPostgres } from "./postgres/driver.ts";
import type { ReadDriver, ReadTransaction, SideTransaction } from "./read/read-driver.ts";
import { Snapshot } from "./read/snapshot.ts";
import { openSqlite } from "./sqlite/driver.ts";
import { Triggers } from "./capture/triggers.ts";
import { Writer } from "./write/writer.ts";

/** How long a start waits for open transactions to let it add triggers. */
const INSTALL_MS = 60_000;

export function openDriver(source: DataSource, limits: DatabaseLimits): Promise<Driver> {
  return source.options.type === "postgres" ? openPostgres(source, limits) : openSqlite(source, limits);
}

interface DatabaseOptions {
  source: DataSource;
  driver: Driver;
  tables: readonly Table[];
  /** The tables whose changes matter, with the columns that must exist. */
  captured: ReadonlyMap<Table, readonly Column[]>;
  limits: DatabaseLimits;
  log: Logger;
}

/** The database as sync uses it: snapshots to read, a queue to write through, and a call when something has changed. */
export class Database {
  readonly writer: Writer;
  onCommit = (_writes: number): void => {};
  readonly #options: DatabaseOptions;
  readonly #triggers: Triggers;
  #verifying: Promise<void> | undefined;
  #pruneTimer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(options: DatabaseOptions) {
    const { driver, captured, limits } = (this.#options = options);
    this.#triggers = new Triggers(driver, [...captured.keys()]);
    this.writer = new Writer({
      ...options,
      timeoutMs: limits.mutationMs,
      committed: (writes) => this.onCommit(writes),
    });
  }

  async start(): Promise<void> {
    const { driver, log } = this.#options;
    await this.#checkTables();
    for (const deadline = Date.now() + INSTALL_MS; ; await sleep(250)) {
      try {
        await this.#verify(true);
        break;
      } catch (error) {
        const locked = error instanceof ReplenishError && error.message.includes("locked");
        if (!locked || Date.now() > deadline)
          throw new Error(`cannot set up change capture: ${(error as Error).message}`, { cause: error });
        log.warn("waiting for another transaction to end, to add triggers");
      }
    }
    await driver.start({
      wake: () => this.onCommit(0),
      verify: () => (this.#verifying ??= this.#verify(false).finally(() => (this.#verifying = undefined))),
    });
    void this.#prune();
  }

  async snapshot(): Promise<Snapshot> {
    return this.#snapshotOf(await this.reads.begin());
  }

  /** A snapshot beside the cycle's, on a connection of its own. It waits for one to be free. */
  async sideSnapshot(): Promise<Snapshot> {
    return this.#snapshotOf(await this.reads.beginSide());
  }

  get reads(): ReadDriver {
    return this.#options.driver.reads;
  }

  #snapshotOf(transaction: ReadTransaction | SideTransaction): Snapshot {
    const { driver, limits } = this.#options;
    return new Snapshot({ transaction, driver, names: this.#triggers.names, busyUntil: 0 }, limits.queryMs);
  }

  /** What a client is told of an error from a snapshot, if it is one that the database explains. */
  refusal(error: unknown): ReplenishError | undefined {
    const { driver, limits } = this.#options;
    if (error instanceof ReplenishError) return error;
    if (error instanceof TooSlow)
      return new ReplenishError("too_large", `the query needs more than ${limits.queryMs} ms of the database's time`);
    const blame = driver.reads.blame(error);
    if (blame === "value") return new ReplenishError("bad_request", "a value is out of range for its field");
    if (blame === "size") return new ReplenishError("too_large", "the query is too complex for the database");
    const outage = driver.outage(error);
    return outage === undefined ? undefined : new ReplenishError("unavailable", outage);
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#pruneTimer);
    await this.#verifying?.catch(() => {});
    await this.writer.close();
  }

  async #checkTables(): Promise<void> {
    const { driver, captured } = this.#options;
    const found = await driver.inspect((connection) => driver.capture.inspect(connection, [...captured.keys()]));
    const advice = "run your migrations, or pass `synchronize: true` while developing";
    [...captured].forEach(([table, columns], i) => {
      const actual = found[i];
      if (!actual)
        throw new Error(`the database has no table "${table.sqlName}" for the entity ${table.name}: ${advice}`);
      const absent = columns.find((column) => !actual.columns.includes(driver.capture.fold(column.sqlName)));
      if (absent) throw new Error(`the table "${table.sqlName}" has no column "${absent.sqlName}": ${advice}`);
    });
  }

  async #verify(starting: boolean): Promise<void> {
    const { driver, log } = this.#options;
    if (this.#closed || !(await driver.inspect((connection) => this.#triggers.stale(connection, starting)))) return;
    await this.writer.submit({ schema: true, run: (_, connection) => this.#triggers.repair(connection, starting) });
    if (!starting) log.info("restored change capture after a change to the schema");
  }

  async #prune(): Promise<void> {
    const { driver, limits, log } = this.#options;
    try {
      for (let more = true; more && !this.#closed;) {
        more = await this.writer.submit({
          schema: true,
          run: async (_, connection) => {
            const [now] = await connection.query(`SELECT ${driver.dialect.now}`);
            const time = Number(now![0]) - limits.retentionMs;
            return [
              await driver.capture.prune(connection, time),
              await this.writer.receipts.prune(connection, time),
            ].includes(true);
          },
        });
      }
    } catch (error) {
      log.warn({ err: error }, "the change log could not be pruned");
    }
    const every = Math.min(Math.max(limits.retentionMs / 4, 50), 10 * 60_000);
    if (!this.#closed) this.#pruneTimer = setTimeout(() => void this.#prune(), every).unref();
  }
}
