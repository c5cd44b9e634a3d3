import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import { ReplenishError } from "../../../shared/errors.ts";
import type { Driver } from "../driver.ts";
import { FindingLog, refuseOnErrors, type Finding } from "../findings.ts";
import type { Table } from "../schema/model.ts";
import type { SqlConnection } from "../sql-connection.ts";
import type { LogNames } from "./change-log.ts";
import { captureFindings, type CapturedTables } from "./table-findings.ts";
import { Triggers } from "./triggers.ts";

/** How long a start waits for open transactions to let it add triggers. */
const INSTALL_MS = 60_000;
/** Some findings, such as a new publication, show in no table's signature. They are looked for this often. */
const EXAMINE_MS = 60_000;
/** Each try at a locked table makes its writers wait, so tries that can wait are this far apart. */
const UPDATE_RETRY_MS = 60_000;

interface CaptureSetupOptions {
  driver: Driver;
  captured: CapturedTables;
  log: Logger;
  /** Runs `work` in a transaction, while no other server changes Replenish's objects. */
  write(work: (connection: SqlConnection) => Promise<unknown>): Promise<unknown>;
}

/** Sets up change capture at start, mends it after migrations, and logs what the operator should know of it. */
export class CaptureSetup {
  readonly names: LogNames;
  readonly #options: CaptureSetupOptions;
  readonly #triggers: Triggers;
  readonly #findings: FindingLog;
  #examined = { version: "", at: 0 };
  #nextUpdate = 0;

  constructor(options: CaptureSetupOptions) {
    this.#options = options;
    this.#triggers = new Triggers(options.driver, [...options.captured.keys()]);
    this.#findings = new FindingLog(options.log);
    this.names = this.#triggers.names;
  }

  /** Throws, having changed nothing, if a finding is an error. */
  async install(): Promise<void> {
    const { log } = this.#options;
    const findings = await this.#examine();
    refuseOnErrors(findings);
    this.#findings.report((await this.#upgrade()) ? await this.#examine() : findings);

    for (const deadline = Date.now() + INSTALL_MS; ; await sleep(250)) {
      try {
        return await this.#installTriggers();
      } catch (error) {
        const locked = error instanceof ReplenishError && error.message.includes("locked");
        if (!locked || Date.now() > deadline)
          throw new Error(`cannot set up change capture: ${(error as Error).message}`, { cause: error });
        log.warn("waiting for another transaction to end, to add triggers");
      }
    }
  }

  /** Mends whatever a migration has done to capture. One transaction does it, so that clients get it in one delta. */
  async verify(): Promise<void> {
    const { ready, broken, outdated, version } = await this.#status(false);
    if (version !== this.#examined.version || Date.now() > this.#examined.at + EXAMINE_MS) {
      this.#findings.report(await this.#examine());
      this.#examined = { version, at: Date.now() };
    }
    if (!ready || broken.length > 0) {
      await this.#repair(broken, false);
      this.#options.log.info("restored change capture after a change to the schema");
    }
    await this.#update(outdated, false);
  }

  async #installTriggers(): Promise<void> {
    const { ready, broken, outdated } = await this.#status(true);
    if (!ready && broken.length === 0) await this.#repair([], true);
    for (const tables of this.#inTransactions(broken)) await this.#repair(tables, true);
    await this.#update(outdated, true);
  }

  /** Triggers that are only outdated still work, so a table that is locked is left for later. */
  async #update(outdated: readonly Table[], starting: boolean): Promise<void> {
    if (Date.now() < this.#nextUpdate) return;
    for (const tables of this.#inTransactions(outdated)) {
      await this.#repair(tables, starting).catch((error: unknown) => {
        this.#nextUpdate = Date.now() + UPDATE_RETRY_MS;
        this.#options.log.warn({ err: error }, `the triggers on "${tables[0]!.sqlName}" will be updated later`);
      });
    }
  }

  /** A transaction that held one table's lock while it waited for the next would stall the first one's writers. */
  #inTransactions(tables: readonly Table[]): (readonly Table[])[] {
    if (this.#options.driver.capture.locksEachTable) return tables.map((table) => [table]);
    return tables.length > 0 ? [tables] : [];
  }

  /** Says whether there was anything to do. */
  async #upgrade(): Promise<boolean> {
    const { driver, log } = this.#options;
    const upgrades = await driver.inspect(async (connection) =>
      (await driver.capture.installed(connection)) ? driver.capture.upgrades(connection) : [],
    );
    for (const sql of upgrades) {
      await this.#options
        .write((connection) => connection.query(sql))
        .catch((error: unknown) =>
          log.warn({ err: error }, "an upgrade of Replenish's tables is left for the next start"),
        );
    }
    return upgrades.length > 0;
  }

  #status(starting: boolean) {
    return this.#options.driver.inspect((connection) => this.#triggers.status(connection, starting));
  }

  #repair(tables: readonly Table[], starting: boolean): Promise<unknown> {
    return this.#options.write((connection) => this.#triggers.repair(connection, tables, starting));
  }

  #examine(): Promise<Finding[]> {
    const { driver, captured } = this.#options;
    return driver.inspect((connection) => captureFindings(driver, connection, captured));
  }
}
