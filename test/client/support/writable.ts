import { connect, type ConnectOptions, type Store } from "replenish/client";
import { defineApp, resource, type ServeOptions } from "replenish/server";
import { onTestFinished } from "vitest";
import { authenticate, mutations, resources, SEED } from "../../support/app.ts";
import { Posts, Threads } from "../../support/entities.ts";
import { serveApp } from "../../support/server.ts";
import { relayTo } from "./relay.ts";

/** Anyone who is signed in may write threads and posts, but for a thread whose title is "refused". */
function writable(name: "threads" | "posts", entity: typeof Threads | typeof Posts, fields: string[], allow: unknown) {
  const write = { insert: { fields, allow }, update: { fields, allow }, delete: { allow: true } };
  const { entity: _, ...options } = resources[name].declaration;
  return resource(entity as any, { ...options, write } as any);
}

export const writableApp = defineApp({
  resources: {
    ...resources,
    threads: writable("threads", Threads, ["title", "rank", "category_id"], () => ({ title: { ne: "refused" } })),
    posts: writable("posts", Posts, ["body", "score", "thread_id", "user_id"], true),
  },
  mutations,
  authenticate,
});

/** The seeded test forum with write rules. `open` connects an untyped store as user 1, through the relay. */
export async function writableForum(options?: Partial<ServeOptions>, seed = SEED) {
  const world = await serveApp(writableApp, options);
  await world.sql.transaction(async () => {
    for (const statement of seed) await world.sql(statement);
  });
  const relay = await relayTo(world.url);
  function open(given?: ConnectOptions): Store {
    const socket = { reconnectionDelay: 10, reconnectionDelayMax: 50 };
    const store = connect(relay.url, { token: "user:1", socket, ...given });
    onTestFinished(() => store.close());
    return store;
  }
  return { world, sql: world.sql, relay, open };
}
