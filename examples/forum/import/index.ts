import { createHash } from "node:crypto";
import { createReadStream, existsSync, readdirSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { MigrationExecutor, type EntityManager } from "typeorm";
import { Category, User } from "../data/entities.ts";
import { Import } from "../data/internal.ts";
import { forumSource, isUrl } from "../data/source.ts";
import { load } from "./load.ts";
import { readRows, type ReadListener } from "./xml.ts";

interface ImportOptions {
  database: string;
  site?: string;
  /** Hears the share that is done, from 0 to 1. */
  progress?: (share: number) => void;
}

function fileIn(folder: string, name: string) {
  if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory())
    throw new Error(`${folder} is not a folder: unpack the dump, and give the folder that holds Posts.xml`);
  const found = readdirSync(folder).find((each) => each.toLowerCase() === name.toLowerCase());
  if (!found) throw new Error(`${folder} has no ${name}`);
  return join(folder, found);
}

async function fingerprintOf(files: readonly string[]) {
  const hash = createHash("sha256");
  for (const file of files) for await (const chunk of createReadStream(file)) hash.update(chunk as Buffer);
  return hash.digest("hex");
}

/** Loads a dump in one transaction. Gives what it stored, or nothing if this dump is there already. */
export async function importDump(folder: string, { database, site, progress }: ImportOptions) {
  const [posts, users] = [fileIn(folder, "Posts.xml"), fileIn(folder, "Users.xml")];
  const fingerprint = await fingerprintOf([posts, users]);
  const total = 2 * statSync(posts).size + statSync(users).size;
  let done = 0;
  const cleaned = new Set<string>();
  const listener: ReadListener = {
    progress: (bytes) => progress?.((done += bytes) / total),
    cleaned: (place) => cleaned.add(place),
  };

  async function store(db: EntityManager) {
    await new MigrationExecutor(db.dataSource, db.queryRunner).executePendingMigrations();
    if (await db.existsBy(Import, { fingerprint })) return undefined;
    if ((await db.exists(User)) || (await db.exists(Category)))
      throw new Error("this database holds other content, and an import keeps the dump's ids: pass a new --database");
    await db.insert(Import, { fingerprint });
    const stored = await load(db, {
      folder,
      site,
      users: () => readRows(users, "users", listener),
      posts: () => readRows(posts, "posts", listener),
    });
    return { ...stored, cleaned: [...cleaned] };
  }

  const created = !isUrl(database) && !existsSync(database);
  const source = await forumSource(database).initialize();
  try {
    return await source.transaction(store).finally(() => source.destroy());
  } catch (error) {
    if (created) rmSync(database, { force: true });
    throw error;
  }
}
