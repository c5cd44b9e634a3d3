import type { Server } from "node:http";
import { DataSource, In } from "typeorm";
import { isPostgres } from "../../data/sql.ts";
import { entities, Post } from "./entities.ts";
import { rooms } from "./rooms.ts";

export async function start(server: Server, database: string) {
  const source = await new DataSource({
    entities,
    ...(isPostgres(database) ? { type: "postgres", url: database } : { type: "better-sqlite3", database }),
  }).initialize();
  if (!isPostgres(database)) await source.query("PRAGMA synchronous = FULL");
  const posts = source.getRepository(Post);
  rooms(server, {
    list: (thread_id, take) => posts.find({ where: { thread_id }, order: { id: "DESC" }, take }),
    fetch: (ids) => posts.findBy({ id: In(ids) }),
    // On SQLite's one connection, the transactions of concurrent saves would run into each other.
    save: (post) => posts.save(post, { transaction: false }),
  });
}
