// The history in the app's fixture. stored.db.test.ts goes on from its end.
import { setTimeout as sleep } from "node:timers/promises";
import { openSql } from "../../support/sql.ts";
import type { Release } from "../releases.ts";
import { appOf, SEED } from "../support/app.ts";
import { libraryOf } from "../support/build.ts";
import { openPage, post, reach, savedInMemory, until } from "../support/client.ts";

export async function writeApp(release: Release, database: string) {
  const library = await libraryOf(release);
  const options = { database, port: 0, signals: false };
  const asAuthor = (id: string) => ({ viewer: { id: 1 }, id });

  let server = await library.server.serve(appOf(library), { ...options, synchronize: true });
  const sql = await openSql(database);
  for (const statement of SEED) await sql(statement);
  await server.mutate("upvote", { id: 5 }, asAuthor("applied"));
  // Post 6 is made below, so only the stored refusal can refuse this again.
  await server.mutate("upvote", { id: 6 }, asAuthor("refused")).catch(() => {});

  // A client opens a page, loses its server, queues two writes, and is closed.
  const persist = savedInMemory();
  const store = library.client.connect(server.url, { token: "user:1", persist });
  const page = openPage(store);
  await store.fetch({ threads: ["plans"], members: [[3, 1]], posts: [5] });
  while (!page().posts || !page().threads) await sleep(10);
  await server.close();
  await reach(store, "offline");
  for (const body of ["unanswered post", "queued post"]) post(store, body).catch(() => {});
  const [unanswered] = await until(store.pending(), (writes) => writes.length === 2);
  await store.close();

  // The first write did arrive, and only its answer was lost. Others go on writing, with a server and without.
  server = await library.server.serve(appOf(library), options);
  await server.mutate("create_post", unanswered!.input as any, asAuthor(unanswered!.id));
  await sql`UPDATE posts SET body = 'edited post' WHERE id = 2`;
  await server.close();
  await sql`DELETE FROM posts WHERE id = 3`;

  await sql.close();
  return { saved: Object.fromEntries(persist.entries) };
}
