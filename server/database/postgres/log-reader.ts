import type { Dialect } from "../dialect.ts";
import type { LogHead } from "../read/read-driver.ts";
import type { SqlConnection } from "../sql-connection.ts";
import { Lost } from "./errors.ts";
import type { Unseen } from "./log-waiter.ts";
import { formatPosition, parsePosition, sameHistory, type Position } from "./position.ts";

const CHECK = "nonce::bigint # xmin::text::bigint";

/** A WAL file's name begins with its timeline, in eight hexadecimal digits. */
const HISTORY = `CASE WHEN pg_is_in_recovery() THEN '0' ELSE left(pg_walfile_name(pg_current_wal_lsn()), 8) END,
  CASE WHEN pg_is_in_recovery() THEN 0 ELSE coalesce(pg_last_wal_replay_lsn() - '0/0', 0) END`;
/** Where a host withholds those functions, every restart counts as one that may have lost commits. */
const HISTORY_BY_START = "to_hex((extract(epoch FROM pg_postmaster_start_time()) * 1000)::bigint), 0";

/** The highest transaction pruned from the log, and whether an earlier position's entry is still there. */
type Evidence = [pruned: string | null, found: "t" | null];
type HeadRow = [seq: string, check: string, snapshot: string, timeline: string, recovery: string, ...Evidence, string];

function goesOn(earlier: Position, now: Position, [pruned, found]: Evidence): boolean {
  if (found !== "t" || !sameHistory(earlier, now)) return false;
  const highest = BigInt(pruned ?? -1);
  // An id restored from another cluster's dump can lie in the future, and means nothing here.
  return highest >= now.xmax || [earlier.xmax, ...earlier.open].every((id) => id > highest);
}

const entryOf = (position: Position): unknown[] => [String(position.seq), String(position.check)];
const unseenBy = (position: Position): Unseen => [String(position.xmax), `{${position.open.join()}}`];

/** Finds where snapshots are in the change log, and whether it has entries that the last cycle has not seen. */
export class LogReader {
  readonly #dialect: Dialect;
  #history = HISTORY;
  #latest: { text: string; position: Position } | undefined;

  constructor(dialect: Dialect) {
    this.#dialect = dialect;
  }

  async start(connection: SqlConnection): Promise<void> {
    await connection.query(`SELECT ${HISTORY}`).catch((error: unknown) => {
      if (error instanceof Lost) throw error;
      this.#history = HISTORY_BY_START;
    });
  }

  /** The transactions that the last cycle's snapshot has not seen. */
  get unseen(): Unseen | undefined {
    return this.#latest && unseenBy(this.#latest.position);
  }

  /** Whether anything has been logged since the last cycle's snapshot. Other commits in the cluster do not count. */
  async hasNews(connection: SqlConnection): Promise<boolean> {
    if (!this.#latest) return false;
    const [row] = await connection.query(`SELECT ${this.#news()}`, unseenBy(this.#latest.position));
    return row![0] === "t";
  }

  /**
   * Undefined if the log is empty. The one statement also checks the last cycle's position, so that `after` needs no
   * round trip for it.
   */
  async head(transaction: SqlConnection, of: "cycle" | "side"): Promise<LogHead | undefined> {
    const latest = this.#latest;
    const [row] = (await transaction.query(
      `SELECT seq, ${CHECK}, pg_current_snapshot(), ${this.#history}, ${this.#evidence("$3", "$4")}, ${this.#news()}
       FROM ${this.#dialect.own("changes")} ORDER BY seq DESC LIMIT 1`,
      latest ? [...unseenBy(latest.position), ...entryOf(latest.position)] : [null, null, null, null],
      true,
    )) as HeadRow[];
    if (!row) return undefined;

    const [seq, check, snapshot, timeline, recovery, pruned, latestFound, news] = row;
    const [, xmax, open] = snapshot.split(":") as [string, string, string];
    const now: Position = {
      seq: BigInt(seq),
      check: BigInt(check),
      xmax: BigInt(xmax),
      open: open === "" ? [] : open.split(",").map(BigInt),
      history: { timeline: BigInt(`0x${timeline}`), recovery: BigInt(recovery) },
    };
    const position = formatPosition(now);
    if (of === "cycle") this.#latest = { text: position, position: now };

    const after: LogHead["after"] = async (text) => {
      if (text === position) return "none";
      const isLatest = text === latest?.text;
      const earlier = isLatest ? latest.position : parsePosition(text);
      if (!earlier) return undefined;
      const [evidence] = isLatest
        ? [[pruned, latestFound]]
        : await transaction.query(`SELECT ${this.#evidence("$1", "$2")}`, entryOf(earlier), true);
      if (!goesOn(earlier, now, evidence as Evidence)) return undefined;
      if (isLatest && news !== "t") return "none";
      const [since, stillOpen] = unseenBy(earlier);
      return (bind) =>
        `(txid >= ${bind(since)}::xid8 AND txid < ${bind(xmax)}::xid8 OR txid = ANY(${bind(stillOpen)}::xid8[]))`;
    };
    return { position, after };
  }

  #evidence(seq: string, check: string): string {
    return `(SELECT value FROM ${this.#dialect.own("meta")} WHERE name = 'pruned'),
            (SELECT true FROM ${this.#dialect.own("changes")} WHERE seq = ${seq} AND (${CHECK}) = ${check} ORDER BY seq LIMIT 1)`;
  }

  /** Takes `unseenBy` as $1 and $2. ORDER BY makes the index the cheapest plan, where EXISTS would invite a scan. */
  #news(): string {
    const first = (condition: string) =>
      `(SELECT txid FROM ${this.#dialect.own("changes")} WHERE ${condition} ORDER BY txid LIMIT 1)`;
    return `coalesce(${first("txid >= $1::xid8")} < pg_snapshot_xmax(pg_current_snapshot()), false)
            OR ${first("txid = ANY($2::xid8[])")} IS NOT NULL`;
  }
}
