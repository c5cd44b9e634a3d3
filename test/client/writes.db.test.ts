import { isPending } from "replenish/client";
import { expect, test, vi } from "vitest";
import { bodies, edit, forum, post, reach, record } from "./support/store.ts";

const marked = ({ rows }) => rows.map((row) => row.body + (isPending(row) ? "?" : "")).join();

test("a post written offline ends its topic as pending, and gives way to the real row in one step", async () => {
  const { open, relay } = await forum();
  const store = open({ token: "user:1" });
  const [topic, other] = [record(store.topic("threads:1")), record(store.topic("threads:2"))];
  await expect.poll(other.last).toBeDefined();
  relay.goDown();
  const written = post(store, "new");
  expect(topic.last().rows[2]).toMatchObject({ body: "new", user: { name: "one" } });
  expect(record(store.pending()).last()).toMatchObject([{ name: "create_post", input: { body: "new" } }]);
  relay.up = true;
  const { id } = await written;
  expect(topic.values.map(marked)).toEqual(["a,b", "a,b,new?", "a,b,new"]);
  expect(topic.last().rows[2]!.id).toBe(id);
  expect(other.values).toHaveLength(1);
});

test("three pending writes, one accepted, one refused: no old value flashes and the third stays", async () => {
  const { open, relay, sql } = await forum();
  const store = open({ token: "user:1" });
  const list = record(store.watch("posts", { per_page: 3 }));
  await expect.poll(list.last).toBeDefined();
  relay.refuse = ({ payload }) => payload.input?.body === "C" && "unavailable";
  const [accepted, refused, third] = [edit(store, 1, "A"), edit(store, 2, "B"), edit(store, 3, "C")];
  await accepted;
  await expect(refused).rejects.toMatchObject({ name: "ReplenishError", reason: "forbidden" });
  await sql`UPDATE posts SET score = 7, body = 'under' WHERE id = 3`;
  await expect.poll(() => store.get("posts", 3)).toMatchObject({ body: "C", score: 7 });
  relay.refuse = () => false;
  await third;
  const steps = ["a,b,c", "A?,b,c", "A?,B?,c", "A?,B?,C?", "A,B?,C?", "A,b,C?", "A,b,C?", "A,b,C"];
  expect(list.values.map(marked)).toEqual(steps);
});

test.each(["its reply", "its delta and its reply"])("P6: a write that loses %s applies once", async (what) => {
  const { open, relay, sql } = await forum();
  const store = open({ token: "user:1", socket: { ackTimeout: what === "its reply" ? 1000 : undefined } });
  const topic = record(store.topic("threads:1"));
  await expect.poll(topic.last).toBeDefined();
  relay.lose = ({ event }) => {
    if (event !== "mutate") return event === "merge" && what !== "its reply";
    relay.lose = () => false;
    if (what !== "its reply") relay.cut();
    return true;
  };
  const [{ id }, { score }] = await Promise.all([post(store, "new"), store.mutate("add_score", { id: 3, by: 5 })]);
  expect(relay.sent("mutate").map(({ name }) => name)).toEqual(["create_post", "create_post", "add_score"]);
  expect(await sql`SELECT id FROM posts WHERE body = 'new'`).toEqual([{ id }]);
  expect(score).toBe(5);
  expect(topic.values.map(marked)).toEqual(["a,b", "a,b,new?", "a,b,new"]);
});

test("an optimistic row joins the lists where its place is plain, or where the app says", async () => {
  const { open, relay } = await forum();
  const store = open({ token: "user:1" });
  const where = { thread_id: 1 };
  const lists = [
    store.watch("posts", { where, sort: ["-id"], per_page: 1 }),
    store.watch("posts", { where, sort: ["-id"], per_page: 1, page: 2 }),
    store.watch("posts", { where, limit: 1 }),
    store.watch("posts", { where: { and: [{ thread_id: { eq: 1 } }] }, limit: 5 }),
    store.watch("posts", { where: { ...where, score: { gte: 0 } } }),
    store.watch("posts", { where: { thread_id: 2 } }),
  ].map(record);
  await expect.poll(lists.at(-1)!.last).toBeDefined();
  relay.goDown();
  const shown = () => lists.map((list) => bodies(list.last())!.join(""));
  const put = (body: string, at) =>
    void store.mutate(
      "create_post",
      { ...where, body },
      { optimistic: (draft) => draft.put("posts", { ...where, body }, { at }) },
    );

  put("X", undefined);
  put("-", "nowhere");
  expect(shown()).toEqual(["X", "a", "a", "abX", "ab", "c"]);
  put("Y", "start");
  void store.mutate("delete_post", { id: 2 }, { optimistic: (draft) => draft.remove("posts", 2) });
  expect(shown()).toEqual(["YX", "Ya", "Ya", "YaX", "Ya", "c"]);
});

test("a refusal carries field errors, and a write that cannot be made leaves no trace", async () => {
  const store = (await forum()).open({ token: "user:1" });
  await store.fetch({ posts: [1] });
  await expect(edit(store, 1, "")).rejects.toMatchObject({ reason: "invalid", errors: { body: [expect.any(String)] } });
  const optimistic = (draft) => {
    draft.remove("posts", 1);
    throw new Error("half done");
  };
  await expect(store.mutate("delete_post", { id: 1 }, { optimistic })).rejects.toThrow("half done");
  await expect(store.mutate("delete_post", { id: 1n as any })).rejects.toThrow("BigInt");
  expect([store.get("posts", 1)?.body, record(store.pending()).last()]).toEqual(["a", []]);
});

test("P6: a write queued for longer than the server keeps ids is refused, not sent", async () => {
  const { open, relay } = await forum();
  const store = open({ token: "user:1" });
  relay.goDown();
  await reach(store, "offline");
  const eightDays = 8 * 24 * 3600 * 1000;
  const clocks = [
    vi.spyOn(Date, "now").mockReturnValue(Date.now() - eightDays),
    vi.spyOn(performance, "now").mockReturnValue(performance.now() - eightDays),
  ];
  const old = post(store, "old");
  for (const clock of clocks) clock.mockRestore();
  const fresh = post(store, "fresh");
  relay.up = true;
  await expect(old).rejects.toThrow("limits.retentionMs");
  await fresh;
  expect(relay.sent("mutate").map(({ input }) => input.body)).toEqual(["fresh"]);
});
