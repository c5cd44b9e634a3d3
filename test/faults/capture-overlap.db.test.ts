// A released server and today's, on one database, while its tables change.
import { expect, test } from "vitest";
import { releases } from "../released/releases.ts";
import { libraryOf } from "../released/support/build.ts";
import { openStore, startSeeded, startServer, today } from "../released/support/versions.ts";

const released = await libraryOf(releases[0]!);

test("P2: each version accepts the triggers that today's server makes, also after the released one made its own", async () => {
  const { server, database, sql } = await startSeeded(released);
  await server.close();
  const stored = () => sql`SELECT * FROM _replenish_meta ORDER BY name`;
  const restartBoth = async () => {
    for (const library of [today, released]) await (await startServer(library, database)).close();
  };
  await (await startServer(today, database)).close();
  const upgraded = await stored();
  await restartBoth();
  expect(await stored()).toEqual(upgraded);

  await sql`ALTER TABLE posts ADD extra text`;
  const servers = [await startServer(released, database), await startServer(today, database)];
  const mended = await stored();
  await restartBoth();
  expect(await stored()).toEqual(mended);

  const stores = servers.map(({ url }) => openStore(today, url));
  for (const store of stores) await store.fetch({ posts: [1] });
  await sql`UPDATE posts SET body = 'followed' WHERE id = 1`;
  await expect.poll(() => stores.map((store) => store.get("posts", 1)?.body)).toEqual(["followed", "followed"]);
});
