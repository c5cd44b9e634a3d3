// Builds an app's GIN indexes with CREATE INDEX CONCURRENTLY, which lets writers go on. A search works without its
// index, only slowly, so nothing else has to wait for a build.
import { setTimeout as sleep } from "node:timers/promises";
import { tableName } from "../dialect.ts";
import type { Finding } from "../findings.ts";
import {
  digest,
  searchSubject,
  type IndexerOptions,
  type SearchIndex,
  type SearchIndexer,
} from "../search/search-index.ts";
import { cause, type SqlConnection } from "../sql-connection.ts";
import { vectorSql } from "./search.ts";

const BUILD_LOCK = "1380274252, 3";
const CANCEL_MS = 5000;
const RETRY_MS = 60_000;
/** How long a start waits for a build that other transactions hold up. */
const HELD_UP_MS = 2000;

/** A table that holds rows itself: the table, or each of its partitions. An index on their parent would lock them all. */
const LEAVES = `
  SELECT format('%s.%I', relnamespace::regnamespace, relname), pg_has_role(relowner, 'USAGE') FROM pg_class
  WHERE relkind = 'r' AND (oid = to_regclass($1) OR oid IN (SELECT relid FROM pg_partition_tree(to_regclass($1))))`;

const EXISTING = `
  SELECT c.relname, format('%s.%I', c.relnamespace::regnamespace, c.relname), i.indisvalid,
    format('%s.%I', t.relnamespace::regnamespace, t.relname),
    coalesce(pg_partition_root(t.oid), t.oid::regclass) IN (SELECT to_regclass(name) FROM unnest($2::text[]) name)
  FROM pg_class c JOIN pg_index i ON i.indexrelid = c.oid JOIN pg_class t ON t.oid = i.indrelid
  WHERE c.relname >= $1::name AND c.relname < ($1 || 'z')::name AND pg_has_role(c.relowner, 'USAGE')`;

type Existing = [name: string, qualified: string, valid: string, table: string, onOwnTable: string];

function finding(level: Finding["level"], index: SearchIndex, problem: string, remedy: string): Finding {
  return { level, subject: searchSubject(index), problem, remedy };
}

export class PostgresIndexer implements SearchIndexer {
  readonly #options: IndexerOptions;
  #building: Promise<void> | undefined;
  /** The process id of the connection that builds. */
  #builder: unknown;
  #retryAt = 0;
  #dropOthers = false;
  #closed = false;

  constructor(options: IndexerOptions) {
    this.#options = options;
  }

  examine(): Promise<Finding[]> {
    return this.#options.inspect(async (connection) => {
      const findings: Finding[] = [];
      const languages = (
        await connection.query("SELECT cfgname FROM pg_ts_config WHERE pg_ts_config_is_visible(oid) ORDER BY 1")
      ).flat();
      for (const index of this.#options.indexes) {
        if (!languages.includes(index.language))
          findings.push(
            finding(
              "error",
              index,
              `PostgreSQL has no language "${index.language}"`,
              `It has: ${languages.join(", ")}.`,
            ),
          );
        for (const { owned, create } of await this.#wanted(connection, index)) {
          const problem =
            "this role does not own the table, so it cannot build the index, without which a search reads every row";
          if (!owned)
            findings.push(finding("warning", index, problem, `Unless it is there, run as the owner: ${create}`));
        }
      }
      return findings;
    });
  }

  async install(): Promise<void> {
    this.#dropOthers = true;
    await this.verify();
    for (let heldUp = 0; this.#building && heldUp < HELD_UP_MS;) {
      await Promise.race([this.#building, sleep(250)]);
      heldUp = (await this.#isHeldUp()) ? heldUp + 250 : 0;
    }
  }

  async verify(): Promise<void> {
    const { indexes, inspect } = this.#options;
    if (this.#building || this.#closed || Date.now() < this.#retryAt || (indexes.length === 0 && !this.#dropOthers))
      return;
    this.#building = inspect((connection, patient) => this.#build(connection, patient))
      .catch((error: unknown) => this.#failed(error))
      .finally(() => (this.#building = this.#builder = undefined));
  }

  async close(): Promise<void> {
    this.#closed = true;
    // The half-built index is invalid, and the next start replaces it.
    for (const deadline = Date.now() + CANCEL_MS; this.#building && Date.now() < deadline;) {
      const builder = this.#builder;
      if (builder)
        await this.#options
          .inspect((connection) => connection.query("SELECT pg_cancel_backend($1)", [builder]))
          .catch(() => {});
      await Promise.race([this.#building, sleep(100)]);
    }
  }

  async #wanted(connection: SqlConnection, index: SearchIndex) {
    const leaves = (await connection.query(LEAVES, [tableName(index.table)])) as [string, string][];
    return leaves.map(([table, owned]) => {
      const name = `${index.name}_${digest([table, vectorSql(index)], 8)}`;
      return {
        name,
        table,
        owned: owned === "t",
        create: `CREATE INDEX CONCURRENTLY ${name} ON ${table} USING gin (${vectorSql(index)})`,
      };
    });
  }

  /** The statements that would put things right. */
  async #repairs(connection: SqlConnection): Promise<string[]> {
    const { prefix, tables } = this.#options;
    const existing = (await connection.query(EXISTING, [prefix, tables.map(tableName)])) as Existing[];
    const drop = (qualified: string) => `DROP INDEX CONCURRENTLY IF EXISTS ${qualified}`;
    const statements: string[] = [];
    const kept = new Set<string>();
    for (const index of this.#options.indexes) {
      for (const { name, table, owned, create } of await this.#wanted(connection, index)) {
        kept.add(name);
        const named = existing.filter(([each]) => each === name);
        if (!owned || named.some(([, , valid, on]) => valid === "t" && on === table)) continue;
        // A build that failed left it invalid, or its table was renamed and took it along.
        statements.push(...named.map(([, qualified]) => drop(qualified)), create);
      }
    }
    const others = this.#dropOthers
      ? existing.filter(([name, , , , onOwnTable]) => onOwnTable === "t" && !kept.has(name))
      : [];
    return [...statements, ...others.map(([, qualified]) => drop(qualified))];
  }

  async #build(connection: SqlConnection, patient: SqlConnection): Promise<void> {
    if ((await this.#repairs(connection)).length > 0) {
      // Waiting for the lock would hold a snapshot, which the other server's build would wait for in turn.
      const [[locked, builder]] = (await connection.query(
        `SELECT pg_try_advisory_lock(${BUILD_LOCK}), pg_backend_pid()`,
      )) as [unknown[]];
      if (locked !== "t") return;
      this.#builder = builder;
      // After a failure the connection is closed, which undoes these settings and frees the lock.
      await connection.query("SET statement_timeout = 0; SET lock_timeout = 0");
      for (const statement of await this.#repairs(connection)) if (!this.#closed) await patient.query(statement);
      this.#builder = undefined;
      await connection.query(`RESET statement_timeout; RESET lock_timeout; SELECT pg_advisory_unlock(${BUILD_LOCK})`);
    }
    this.#dropOthers = false;
  }

  async #isHeldUp(): Promise<boolean> {
    if (this.#builder === undefined) return false;
    const waiting = "SELECT 1 FROM pg_stat_activity WHERE pid = $1 AND wait_event_type = 'Lock'";
    return (await this.#options.inspect((connection) => connection.query(waiting, [this.#builder]))).length > 0;
  }

  #failed(error: unknown): void {
    if (this.#closed) return;
    this.#retryAt = Date.now() + RETRY_MS;
    const problem = `its index could not be built or dropped (${cause(error).message}), and without it a search reads every row`;
    this.#options.report([
      { level: "warning", subject: "full-text search", problem, remedy: "Replenish tries again each minute." },
    ]);
  }
}
