import { resolve } from "node:path";
import { Option } from "commander";
import { DataSource } from "typeorm";
import { Category, Membership, Notification, Post, Subscription, Thread, User } from "./entities.ts";
import { internal } from "./internal.ts";
import { migrations } from "./migrations.ts";

export const isUrl = (database: string) => /^[a-z][a-z\d+]+:\/\//i.test(database);

/** npm runs a script in the project's folder, but a path that was typed means one from where it was typed. */
export const typedPath = (path: string) => resolve(process.env.INIT_CWD ?? ".", path);

export const databaseOption = () =>
  new Option("--database <path-or-url>", "a SQLite file or a postgres:// URL")
    .env("DATABASE_URL")
    .default("forum.sqlite")
    .argParser((given) => (isUrl(given) ? given : typedPath(given)));

/** A connection beside Replenish's own. It connects at `initialize()`. */
export function forumSource(database: string) {
  if (isUrl(database) && !/^postgres(ql)?:/.test(database))
    throw new Error("the database must be a SQLite file's path or a postgres:// URL");
  return new DataSource({
    ...(isUrl(database)
      ? { type: "postgres", url: database, poolSize: 2, connectTimeoutMS: 5000 }
      : { type: "better-sqlite3", database }),
    entities: [User, Category, Thread, Post, Membership, Subscription, Notification, ...internal],
    migrations: migrations(),
  });
}
