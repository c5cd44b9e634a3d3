import { Socket } from "node:net";
import { resolve } from "node:path";
import { Option } from "commander";
import { ReplenishError } from "replenish/server";
import { DataSource } from "typeorm";
import { Category, Membership, Notification, Post, Subscription, Thread, User } from "./entities.ts";
import { internal } from "./internal.ts";
import { migrations } from "./migrations.ts";

const SILENCE_MS = 5000;

export const isUrl = (database: string) => /^[a-z][a-z\d+]+:\/\//i.test(database);

/** npm runs a script in the project's folder, but a path that was typed means one from where it was typed. */
export const typedPath = (path: string) => resolve(process.env.INIT_CWD ?? ".", path);

export const databaseOption = () =>
  new Option("--database <path-or-url>", "a SQLite file or a postgres:// URL")
    .env("DATABASE_URL")
    .default("forum.sqlite")
    .argParser((given) => (isUrl(given) ? given : typedPath(given)));

/** A connection beside Replenish's own. It connects at `initialize()`. */
export function forumSource(database: string, postgresOptions = {}) {
  if (isUrl(database) && !/^postgres(ql)?:/.test(database))
    throw new Error("the database must be a SQLite file's path or a postgres:// URL");
  return new DataSource({
    ...(isUrl(database)
      ? { type: "postgres", url: database, poolSize: 2, connectTimeoutMS: SILENCE_MS, extra: postgresOptions }
      : { type: "better-sqlite3", database }),
    entities: [User, Category, Thread, Post, Membership, Subscription, Notification, ...internal],
    migrations: migrations(),
  });
}

/** For a running forum's short reads. A connection that goes silent is closed, so that its place is free again. */
export const readingSource = (database: string) =>
  forumSource(database, {
    idleTimeoutMillis: SILENCE_MS - 1000,
    stream() {
      const socket = new Socket();
      return socket.setTimeout(SILENCE_MS, () => socket.destroy(new Error("it did not answer in time")));
    },
  });

/** For the `catch` of a read that a request waits for. Any other error would count as a refusal or a bug. */
export function unreadable(error: Error): never {
  console.error(`The database cannot be read: ${error.message}`);
  throw new ReplenishError("unavailable", "the database cannot be read just now");
}
