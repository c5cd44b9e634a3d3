import type { Server } from "node:http";
import { feathers, type Params } from "@feathersjs/feathers";
import { KnexService } from "@feathersjs/knex";
import socketio from "@feathersjs/socketio";
import type {} from "@feathersjs/transport-commons";
import type Sqlite from "better-sqlite3";
import knex from "knex";
import type { Post } from "../../data/posts.ts";
import { isPostgres } from "../../data/sql.ts";

function afterCreate(db: Sqlite.Database, done: () => void) {
  db.pragma("synchronous = FULL");
  done();
}

export async function start(server: Server, database: string) {
  const Model = knex(
    isPostgres(database)
      ? { client: "pg", connection: database }
      : { client: "better-sqlite3", connection: { filename: database }, useNullAsDefault: true, pool: { afterCreate } },
  );
  const app = feathers().configure(socketio());
  app.use("posts", new KnexService<Post>({ Model, name: "posts" }));
  app.use("watches", {
    // The only check of the forum's rule: fetches and deliveries go unchecked.
    async create({ thread_id, user_id }: Pick<Post, "thread_id" | "user_id">, { connection }: Params) {
      const allowed: unknown = await Model("threads")
        .join("categories", "categories.id", "category_id")
        .where("threads.id", thread_id)
        .where(
          (rule) =>
            void rule
              .where({ private: false })
              .orWhereIn("category_id", Model("memberships").select("category_id").where({ user_id })),
        )
        .first();
      if (!allowed) throw new Error("not allowed");
      app.channel(`threads/${thread_id}`).join(connection!);
      return {};
    },
  });
  app.service("posts").publish((post) => app.channel(`threads/${(post as Post).thread_id}`));
  await app.setup(server);
}
