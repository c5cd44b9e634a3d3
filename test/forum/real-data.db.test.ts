import { join } from "node:path";
import { expect, test } from "vitest";
import { relayTo } from "../client/support/relay.ts";
import { dataSet } from "../support/data.ts";
import { connectSql, newDatabase } from "../support/database.ts";
import { launch, script } from "../support/process.ts";
import { launchForum, visit } from "./support.ts";

test(
  "P1, P2, P4: a client follows a real forum's edits across a killed server, and refetches nothing",
  { timeout: 180_000 },
  async (context) => {
    const [folder, database] = [dataSet("bicycles-meta", context), await newDatabase()];
    const imported = await launch(["npm", "run", "import", "--", folder, "--database", database]).ended;
    expect(imported.out).toMatch(/453 threads and 1424 posts.*credits https:\/\/bicycles.meta.stackexchange.com/s);
    expect(imported.err).toContain("Importing: 50%");

    const sql = await connectSql(database);
    const stored = () => sql`SELECT id, body FROM posts ORDER BY id`;
    const server = await launchForum(database);
    const relay = await relayTo(server.url);
    const store = visit(relay.url).store();
    const { posts } = await store.fetch({ posts: (await stored()).map(({ id }) => id) });
    expect(posts).toHaveLength(1424);
    const held = () => posts.map(({ id }) => ({ id, body: store.get("posts", id)?.body }));
    const replay = (from: number, to: number) =>
      launch(script("test/forum/replay.ts", database, join(folder, "PostHistory.xml"), String(from), String(to)));

    const early = replay(0, 700);
    await expect.poll(() => posts.some((post) => store.get("posts", post.id) !== post), { timeout: 60_000 }).toBe(true);
    await server.kill();
    const edited = [(await early.ended).out, (await replay(700, 900).ended).out];
    await launchForum(database, server.port);
    edited.push((await replay(900, Infinity).ended).out);

    const ids = edited.join("").trim().split("\n").map(Number);
    expect(ids).toHaveLength(1094);
    await expect.poll(held, { interval: 100 }).toEqual(await stored());
    expect(posts.map(({ id }) => store.get("posts", id))).toEqual(
      (await server.store().fetch({ posts: posts.map(({ id }) => id) })).posts,
    );

    const resumed = relay.replies("resume").at(-1);
    const resent = resumed.response.put.posts.map(({ id }) => id);
    expect([resumed.reset, relay.sent("fetch").length]).toEqual([undefined, 1]);
    expect(resent.filter((id) => !ids.includes(id))).toEqual([]);
    expect(posts.filter((post) => !ids.includes(post.id) && store.get("posts", post.id) !== post)).toEqual([]);
  },
);
