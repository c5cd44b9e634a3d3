import { isPending } from "replenish/client";
import { expect, test } from "vitest";
import { inMemory, reach, record } from "./support/store.ts";
import { writableForum } from "./support/writable.ts";

const titles = ({ rows }) => rows.map(({ title }) => title).join();
const counted = (page: any) => `${titles(page)} ${page.total_count}`;
const distinct = (values: unknown[]) => values.filter((value, i) => i === 0 || value !== values[i - 1]);

const column = (category_id: number): any => ({
  where: { category_id },
  sort: ["rank"],
  aggregate: { replies: { count: "posts" }, points: { sum: "posts.score" } },
  include: { posts: { include: { user: true } } },
});
const card = (row) =>
  `${row.title} ${row.replies} ${row.points} [${row.posts.map((post) => `${post.body}:${post.user?.name}`).join()}]`;
const cards = ({ rows, total_count }: any) => `${rows.map(card).join(" | ")} of ${total_count}`;

test("a moved row changes lists at once, with its includes and counts, and the server's answer changes nothing", async () => {
  const { open } = await writableForum();
  const store = open();
  const [from, to] = [record(store.watch("threads", column(1))), record(store.watch("threads", column(3)))];
  const totals = record(store.totals("threads", { group_by: ["category_id"], aggregate: { n: { count: true } } }));
  await expect.poll(totals.last).toBeDefined();

  const moves = [store.update("threads", 1, { category_id: 3, rank: 5 })];
  expect(cards(to.last())).toBe("First 2 0 [a:one,b:two] of 1");
  expect(isPending(to.last().rows[0])).toBe(true);
  moves.push(store.update("threads", 2, { category_id: 3, rank: 1 }));
  await Promise.all(moves);

  expect(distinct(from.values.map(titles))).toEqual(["First,Second", "Second", ""]);
  expect(distinct(to.values.map(cards))).toEqual([
    " of 0",
    "First 2 0 [a:one,b:two] of 1",
    "Second 1 0 [c:one] | First 2 0 [a:one,b:two] of 2",
  ]);
  const counts = totals.values.map(({ groups }) =>
    groups.map(({ category_id, n }) => [category_id, n].join(":")).join(),
  );
  expect(counts).toEqual(["1:2,2:1", "1:1,2:1,3:1", "2:1,3:2"]);
});

test("an optimistic child, and a changed to-one relation, show in includes, counts and sums", async () => {
  const { open } = await writableForum();
  const store = open();
  const list = record(store.watch("threads", { ...column(1), per_page: 1 }));
  await store.fetch({ users: [3], posts: [3] });
  await Promise.all([
    store.insert("posts", { thread_id: 1, body: "new", score: 4, user_id: 1 }),
    store.update("posts", 2, { user_id: 3 }),
    store.update("posts", 3, { thread_id: 1, score: 2 }),
    store.delete("posts", 1),
  ]);
  expect(distinct(list.values.map(cards))).toEqual([
    "First 2 0 [a:one,b:two] of 2",
    "First 3 4 [a:one,b:two,new:one] of 2",
    "First 3 4 [a:one,b:three,new:one] of 2",
    "First 4 6 [a:one,b:three,c:one,new:one] of 2",
    "First 3 6 [b:three,c:one,new:one] of 2",
  ]);
});

test("a row that passes through a list that nobody watches does not flicker", async () => {
  const { open } = await writableForum();
  const store = open();
  const list = record(store.watch("threads", { where: { category_id: 1 } }));
  await expect.poll(list.last).toBeDefined();
  const writes = [
    store.update("threads", 1, { category_id: 3 }),
    store.update("threads", 1, { category_id: 1 }),
    store.insert("threads", { title: "New", category_id: 3 }),
  ];
  const made = store.all("threads").find(({ title }) => title === "New")!;
  writes.push(store.update("threads", made.id as number, { category_id: 1 }));
  await Promise.all(writes);
  expect(distinct(list.values.map(counted))).toEqual([
    "First,Second 2",
    "Second 1",
    "First,Second 2",
    "First,Second,New 3",
  ]);
});

test("where the client cannot know, a row stays where it is", async () => {
  const { open, relay } = await writableForum();
  const store = open();
  const lists = [
    { search: "first" },
    { sort: ["top"], where: { category_id: 1 } },
    { where: { posts: { some: { body: "a" } } } },
  ].map((query) => record(store.watch("threads", query)));
  await expect.poll(lists[2]!.last).toBeDefined();
  relay.goDown();
  void store.update("threads", 1, { title: "Other" });
  void store.update("threads", 2, { title: "first", rank: 9 });
  expect(lists.map((list) => counted(list.last()))).toEqual(["Other 1", "Other,first 2", "Other 1"]);
});

test("a row moves between lists that share a search or a to-many filter, and into no other", async () => {
  const { open } = await writableForum();
  const store = open();
  const filter = (category_id: number, body = "a", search = "first") => ({
    search,
    where: { category_id, posts: { some: { body } } },
  });
  const filters = [filter(1), filter(3), filter(3, "c"), filter(3, "a", "second")];
  const lists = filters.map((query) => record(store.watch("threads", query)));
  const totals = record(store.totals("threads", { ...filter(3), aggregate: { n: { count: true } } }));
  await expect.poll(totals.last).toBeDefined();
  const shown = () => [...lists.map((list) => counted(list.last())), totals.last().groups[0]!.n];
  const moved = store.update("threads", 1, { category_id: 3 });
  const guessed = shown();
  expect(guessed).toEqual([" 0", "First 1", " 0", " 0", 1]);
  await moved;
  expect(shown()).toEqual(guessed);
});

test("P6: a row made offline is edited, given a child and reloaded, and each write applies once under its real key", async () => {
  const { open, relay, sql } = await writableForum();
  const persist = inMemory();
  const first = open({ persist });
  const before = record(first.watch("threads", column(3)));
  await expect.poll(before.last).toBeDefined();
  await first.fetch({ users: [1] });
  relay.goDown();
  void first.insert("threads", { title: "Draft", category_id: 3 });
  const standIn = before.last().rows[0]!.id as number;
  void first.insert("posts", { thread_id: standIn, body: "child", score: 2, user_id: 1 });
  void first.update("threads", standIn, { title: "Final" });
  await first.close();

  const second = open({ persist });
  const after = record(second.watch("threads", column(3)));
  await reach(second, "offline");
  relay.up = true;
  await expect.poll(record(second.pending()).last).toEqual([]);
  await expect.poll(() => after.last().rows.map((row) => isPending(row))).toEqual([false]);
  expect(distinct(after.values.map(cards))).toEqual(["Final 1 2 [child:one] of 1"]);
  expect(await sql`SELECT title, body FROM threads JOIN posts ON thread_id = threads.id WHERE threads.id > 3`).toEqual([
    { title: "Final", body: "child" },
  ]);
  await second.update("threads", standIn, { rank: 1 });
  expect(second.get("threads", 4)).toMatchObject({ rank: 1 });
});

test("P6: a reload between an insert's delta and its reply still gives its key to later writes", async () => {
  const { open, relay, sql } = await writableForum();
  const persist = inMemory();
  const first = open({ persist });
  await reach(first, "online");
  relay.lose = ({ event }) => event === "mutate";
  void first.insert("threads", { title: "Draft", category_id: 3 });
  void first.update("threads", first.all("threads")[0]!.id as number, { title: "Final" });
  const pending = record(first.pending());
  await expect.poll(pending.last, { timeout: 5000 }).toHaveLength(1);
  await first.close();
  relay.lose = () => false;
  open({ persist });
  await expect.poll(() => sql`SELECT title FROM threads WHERE id > 3`).toEqual([{ title: "Final" }]);
});

test("a refusal rolls back and says why, and the writes that needed the refused row are not sent", async () => {
  const { open, relay } = await writableForum();
  const store = open();
  const list = record(store.watch("threads", column(1)));
  await expect.poll(list.last).toBeDefined();
  const outcomes = [store.insert("threads", { title: "refused", category_id: 1, rank: 1 })];
  outcomes.push(store.insert("posts", { thread_id: list.last().rows[2]!.id, body: "child" }));
  const moved = store.update("threads", 1, { title: "refused", category_id: 3 });
  expect(titles(list.last())).toBe("Second,refused");
  const reasons = await Promise.all([...outcomes, moved].map((each) => each.catch(({ reason }) => reason)));
  expect(reasons).toEqual(["forbidden", "forbidden", "forbidden"]);
  expect(list.last()).toEqual(list.values[0]);
  expect(relay.sent("mutate").map(({ name }) => name)).toEqual(["threads.insert", "threads.update"]);
  await expect(store.delete("threads", undefined as never)).rejects.toThrow("threads: undefined is not a key");
});

test("P6: a write that names a row after its insert was refused is not sent", async () => {
  const { open, relay } = await writableForum();
  const store = open();
  await reach(store, "online");
  const inserted = store.insert("threads", { title: "refused", category_id: 1 });
  const thread_id = store.all("threads")[0]!.id;
  await expect(inserted).rejects.toMatchObject({ reason: "forbidden" });
  await expect(store.insert("posts", { thread_id, body: "child" })).rejects.toMatchObject({ reason: "forbidden" });
  expect(relay.sent("mutate").map(({ name }) => name)).toEqual(["threads.insert"]);
});

test("an insert's key leaves later changes in their order", async () => {
  const { open } = await writableForum();
  const store = open();
  await store.fetch({ posts: [1] });
  const bodies = record(store.row("posts", 1));
  void store.insert("threads", { title: "New", category_id: 1 });
  void store.update("posts", 1, { thread_id: store.all("threads")[0]!.id, body: "first" });
  await store.update("posts", 1, { body: "second" });
  expect(distinct(bodies.values.map((post) => post?.body))).toEqual(["a", "first", "second"]);
});
