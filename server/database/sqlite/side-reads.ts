import { ReplenishError } from "../../../shared/errors.ts";
import type { SideTransaction } from "../read/read-driver.ts";
import { SidePool } from "../read/side-pool.ts";
import type { SqlConnection } from "../sql-connection.ts";
import { whenUnlocked } from "./errors.ts";
import { logHead, readPosition, type SqliteReader } from "./reader.ts";

/** A place in the pool. Its connection opens when it is first needed. */
class Slot {
  reader: Promise<SqliteReader> | undefined;

  async close(): Promise<void> {
    const { reader } = this;
    this.reader = undefined;
    await reader?.then((opened) => opened.close()).catch(() => {});
  }
}

/** Side transactions, each on a connection from `open`. `lockMs` is how long a statement may wait for a lock. */
export function sideReads(size: number, open: () => Promise<SqliteReader>, lockMs: number) {
  const pool = new SidePool(size, () => new Slot());

  async function begin(): Promise<SideTransaction> {
    const slot = await pool.take();
    let reader: SqliteReader;
    try {
      reader = await (slot.reader ??= open());
      await reader.query("BEGIN");
    } catch (error) {
      await slot.close();
      pool.giveBack(slot);
      throw error;
    }
    let ended = false;
    const query: SqlConnection["query"] = (sql, parameters, limitMs) =>
      whenUnlocked(async () => {
        if (ended) throw new Error("the snapshot has ended");
        return reader.query(sql, parameters, limitMs);
      }, lockMs);

    return {
      query,
      async head() {
        const position = await readPosition({ query });
        if (position === undefined) throw new ReplenishError("unavailable", "the change log is being restored");
        return logHead({ query }, position);
      },
      end() {
        if (ended) return;
        ended = true;
        void reader
          .query("ROLLBACK")
          .catch(() => slot.close())
          .then(() => pool.giveBack(slot));
      },
    };
  }

  return { begin, close: () => pool.close() };
}
