import { expect, test } from "vitest";
import { apolloClient, phoenixClient, serveTransports } from "./support.ts";

const bodies = (rows) => rows.map(({ body }) => body);

/** One viewer at all three transports, each following every post that it may read. */
async function atAllDoors(world: Awaited<ReturnType<typeof serveTransports>>, user: number) {
  const wire = await world.client(user);
  const client = phoenixClient(world.url, `user:${user}`);
  const apollo = apolloClient(world.url, `user:${user}`);
  const store = await client.join();
  await wire.watch({ resource: "posts" });
  await store.push("watch", { resource: "posts" });
  const { results } = await apollo.subscribe("subscription { posts { body } }");
  return { wire, client, store, apollo, results };
}

test("P2: a write through any transport reaches all three", async () => {
  const world = await serveTransports();
  const writer = await atAllDoors(world, 1);
  const { wire, client, store, results } = await atAllDoors(world, 2);
  const topic = await client.join("threads:1");

  await writer.wire.mutate("create_post", { thread_id: 1, body: "socket.io" });
  await writer.store.push("mutate", { id: "1", name: "create_post", input: { thread_id: 1, body: "phoenix" } });
  await writer.apollo.mutate('mutation { create_post(input: { thread_id: 1, body: "graphql" }) }');

  const written = ["socket.io", "phoenix", "graphql"];
  await expect.poll(() => bodies(wire.all("posts")).slice(3)).toEqual(written);
  await expect.poll(() => bodies(store.got("merge").flatMap(({ put }) => put.posts))).toEqual(written);
  await expect.poll(() => bodies(topic.got("update").flatMap(({ posts }) => posts))).toEqual(written);
  await expect.poll(() => bodies(results.at(-1).posts).slice(3)).toEqual(written);
});

test("P5: a private row passes through none of the transports, and leaves all three with the right to it", async () => {
  const world = await serveTransports();
  const member = await atAllDoors(world, 1);
  const outsider = await atAllDoors(world, 2);
  const secret = await member.client.join("threads:3");
  await expect(outsider.client.join("threads:3")).rejects.toMatchObject({ reason: "not_found" });
  await world.sql("UPDATE posts SET body = body || ' edited'");

  async function heard({ wire, client, store, apollo, results }: typeof member) {
    await expect.poll(() => results).toHaveLength(2);
    await wire.fetch({ posts: [4], threads: ["secret"] });
    await store.push("fetch", { posts: [4], threads: [3] });
    const read = await apollo.query("{ post(id: 4) { body } users { posts { body thread { title } } } }");
    const transports = [[wire.all("posts"), wire.all("threads"), wire.deltas], client.messages, results, read];
    return transports.map((transport) => /hush|Secret/.test(JSON.stringify(transport)));
  }
  expect(await heard(member)).toEqual([true, true, true, true]);
  expect(await heard(outsider)).toEqual([false, false, false, false]);

  await world.sql("DELETE FROM memberships");
  await expect.poll(() => member.wire.keys("posts")).toEqual([1, 2, 3]);
  await expect.poll(() => member.store.got("merge").at(-1).remove).toMatchObject({ posts: [4], threads: [3] });
  await expect.poll(() => secret.got("remove")).toMatchObject([{ posts: [4] }]);
  await expect.poll(secret.here).toEqual([]);
  await expect.poll(() => bodies(member.results.at(-1).posts)).toEqual(["a edited", "b edited", "c edited"]);
});
