// Each data set is built once a run. Every trial gets a fresh copy of it.
import { closeSync, copyFileSync, existsSync, fsyncSync, mkdtempSync, openSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import Sqlite from "better-sqlite3";
import { startPostgres } from "../../test/support/postgres-server.ts";
import { parentOf } from "../load/cpu.ts";
import { select } from "./sql.ts";

export interface DataSet {
  /** An SQL identifier. */
  name: string;
  /** The folder under `systems/` whose servers know these tables. */
  app: "posts" | "tracker" | "reports";
  statements(postgres: boolean): string;
}

export interface Copy {
  /** A file or a URL. */
  database: string;
  app: DataSet["app"];
  /** The process that all of PostgreSQL's others descend from. */
  postgresPid?: number;
}

/** Makes a trial's copy, which replaces the one before. */
export type Source = (databases: Databases) => Copy | Promise<Copy>;

export const sqlite =
  (data: DataSet): Source =>
  (databases) =>
    databases.sqlite(data);

export const postgres =
  (data: DataSet, options?: PostgresOptions): Source =>
  (databases) =>
    databases.postgres(data, options);

interface PostgresOptions {
  /** Settings for the copy's sessions. */
  settings?: Record<string, number>;
  /** With `wal_level=logical` and as a superuser, on a PostgreSQL of its own, so that no other system pays for that. */
  logical?: boolean;
}

const asSuperuser = (url: string) => url.replace("//replenish@", "//postgres@");

async function startCluster(logical: boolean) {
  const server = await startPostgres();
  const admin = asSuperuser(server.url);
  if (logical) {
    await select(admin, "ALTER SYSTEM SET wal_level = logical");
    await server.stop();
    await server.start();
  }
  const [checkpointer] = await select<{ pid: number }>(
    admin,
    "SELECT pid FROM pg_stat_activity WHERE backend_type = 'checkpointer'",
  );
  return { server, admin, pid: parentOf(checkpointer!.pid), seeded: new Set<string>() };
}

export class Databases {
  readonly #folder = mkdtempSync(join(tmpdir(), "replenish-bench-"));
  /** By whether it is logical. */
  readonly #clusters = new Map<boolean, Awaited<ReturnType<typeof startCluster>>>();

  sqlite(data: DataSet): Copy {
    const [template, copy] = [join(this.#folder, `${data.name}.sqlite`), join(this.#folder, "copy.sqlite")];
    if (!existsSync(template))
      new Sqlite(template).exec(`BEGIN; ${data.statements(false)} COMMIT; ANALYZE; PRAGMA journal_mode = WAL;`).close();
    for (const ending of ["", "-wal", "-shm"]) rmSync(copy + ending, { force: true });
    copyFileSync(template, copy);
    // Otherwise the first checkpoint would wait for the whole copy to reach the disk.
    const file = openSync(copy, "r+");
    fsyncSync(file);
    closeSync(file);
    return { database: copy, app: data.app };
  }

  async postgres(data: DataSet, { settings = {}, logical = false }: PostgresOptions = {}): Promise<Copy> {
    if (!this.#clusters.has(logical)) this.#clusters.set(logical, await startCluster(logical));
    const { server, admin, pid, seeded } = this.#clusters.get(logical)!;
    const named = (name: string) => server.url.replace(/postgres$/, name);
    if (!seeded.has(data.name)) {
      await select(server.url, `CREATE DATABASE ${data.name}`);
      await select(named(data.name), data.statements(true));
      // Or autovacuum would do it during a trial.
      await select(asSuperuser(named(data.name)), "VACUUM (FREEZE, ANALYZE)");
      seeded.add(data.name);
    }
    await select(admin, "DROP DATABASE IF EXISTS copy WITH (FORCE)");
    // The default strategy leaves the copy's pages to be written out during the trial.
    await select(server.url, `CREATE DATABASE copy TEMPLATE ${data.name} STRATEGY FILE_COPY`);
    for (const [name, value] of Object.entries(settings))
      await select(admin, `ALTER DATABASE copy SET ${name} = ${value}`);
    return { database: logical ? asSuperuser(named("copy")) : named("copy"), app: data.app, postgresPid: pid };
  }

  async remove() {
    for (const { server } of this.#clusters.values()) await server.remove();
    rmSync(this.#folder, { recursive: true });
  }
}
