import type { SqlConnection } from "../sql-connection.ts";

/** A WAL of this many pages is due to start over. SQLite's writers checkpoint at each commit from 1,000 on. */
const DUE_PAGES = 800;
/** At this many, the kept snapshot is given up. */
const TOO_MANY_PAGES = 4000;
/** A database that has had no commit for this long is checkpointed, however short its WAL is. */
const QUIET_MS = 500;
/** How often the WAL is measured where that takes a checkpoint. */
const MEASURE_MS = 250;

/**
 * Decides when to checkpoint, so that the WAL stays short although a snapshot is always open.
 *
 * A writer starts the WAL over only if all of it has been copied into the database and no reader uses it. A reader that
 * began after such a checkpoint does not use it. So the kept snapshot is replaced by an equal one right after a checkpoint.
 */
export class Wal {
  readonly #connection: SqlConnection;
  /** From SQLite 3.51 on, the WAL can be measured without a checkpoint. */
  #measuresFreely: boolean | undefined;
  #checkpointedAt = 0;
  #pages = 0;
  #grewAt = 0;
  #clean = false;

  constructor(connection: SqlConnection) {
    this.#connection = connection;
  }

  /** Call it while only the kept snapshot is open. `renew` replaces that, and says whether it could. */
  async tend(renew: () => Promise<boolean>): Promise<"fine" | "too long"> {
    this.#measuresFreely ??= await this.#hasNoop();
    const now = performance.now();
    const overdue = !this.#clean && this.#pages >= DUE_PAGES;
    if (!this.#measuresFreely && !overdue && now - this.#checkpointedAt < MEASURE_MS) return "fine";
    let [pages, copied] = await this.#checkpoint(this.#measuresFreely ? "NOOP" : "PASSIVE");
    if (pages !== this.#pages) {
      this.#pages = pages;
      this.#grewAt = now;
      this.#clean = false;
    }
    if (this.#clean || (pages >= 0 && pages < DUE_PAGES && now - this.#grewAt < QUIET_MS)) return "fine";
    if (copied < pages) [pages, copied] = await this.#checkpoint("PASSIVE");
    this.#clean = copied === pages && (await renew());
    return !this.#clean && pages > TOO_MANY_PAGES ? "too long" : "fine";
  }

  /** Both numbers are -1 while another connection is checkpointing. */
  async #checkpoint(mode: "NOOP" | "PASSIVE"): Promise<[pages: number, copied: number]> {
    this.#checkpointedAt = performance.now();
    const [row] = await this.#connection.query(`PRAGMA wal_checkpoint(${mode})`);
    return [Number(row![1]), Number(row![2])];
  }

  async #hasNoop(): Promise<boolean> {
    const [row] = await this.#connection.query("SELECT sqlite_version()");
    return Number(String(row![0]).split(".")[1]) >= 51;
  }
}
