// No write is lost, repeated or misreported, whatever tokens and clocks do.
import { expect, onTestFinished, test, vi } from "vitest";
import { scriptedServer } from "./support/scripted-server.ts";
import { forum, inMemory, openStore, post, reach, record } from "./support/store.ts";

const DAY_MS = 24 * 3600 * 1000;

/** The nth opaque token of a user. */
const tokenOf = (user: number, n: number) => `user:${user}:${4e12 + n}`;

function deviceClock() {
  const realNow = Date.now;
  const clock = { daysAhead: 0, realNow };
  const spy = vi.spyOn(Date, "now").mockImplementation(() => realNow() + clock.daysAhead * DAY_MS);
  onTestFinished(() => spy.mockRestore());
  return clock;
}

async function device() {
  const made = await forum();
  const persist = inMemory();
  const onError = vi.fn();
  const open = (token) => made.open({ token, persist, onError });
  return {
    ...made,
    persist,
    open,
    reported: () => onError.mock.calls.map(([error, write]) => [error.reason, write?.input.body]),
    written: async () => await made.sql`SELECT body, user_id FROM posts WHERE id > 4 ORDER BY id`,
    async visit(token: string) {
      made.relay.up = true;
      const store = open(token);
      await reach(store, "online");
      await store.close();
    },
    async writeOffline(token: string, body: string) {
      made.relay.goDown();
      const store = open(token);
      void post(store, body);
      await reach(store, "offline");
      await store.close();
      made.relay.up = true;
    },
  };
}

test("P6: a write made offline under the second of a viewer's three opaque tokens is sent", async () => {
  const { open, visit, writeOffline, written, reported } = await device();
  await visit(tokenOf(1, 1));
  await writeOffline(tokenOf(1, 2), "second");
  open(tokenOf(1, 3));
  await expect.poll(written).toEqual([{ body: "second", user_id: 1 }]);
  expect(reported()).toEqual([]);
});

test("P6: the same holds when the tokens come by setToken", async () => {
  const { open, relay, written } = await device();
  const store = open(tokenOf(1, 1));
  await reach(store, "online");
  relay.goDown();
  await store.setToken(tokenOf(1, 2));
  const sent = post(store, "second");
  relay.up = true;
  await store.setToken(tokenOf(1, 3));
  await sent;
  expect(await written()).toEqual([{ body: "second", user_id: 1 }]);
});

test.each([
  ["another viewer comes next", tokenOf(1, 1), tokenOf(1, 2), tokenOf(2, 3)],
  ["the first token comes back", tokenOf(1, 1), tokenOf(2, 2), tokenOf(1, 1)],
  ["its own viewer was known", tokenOf(1, 1), tokenOf(1, 1), tokenOf(2, 2)],
])("P5, P6: a saved write is reported and not sent if %s", async (_, first, second, third) => {
  const { visit, writeOffline, relay, reported } = await device();
  await visit(first);
  await writeOffline(second, "unsent");
  await visit(third);
  expect(reported()).toEqual([["unauthorized", "unsent"]]);
  expect(relay.sent("mutate")).toEqual([]);
});

test.each(["was restored", "is not read yet", "is another tab's"])(
  "P6: signing out reports a saved write that %s, once",
  async (how) => {
    const { open, writeOffline, relay, reported, persist } = await device();
    const earlier = how === "is another tab's" ? open("user:1") : undefined;
    if (earlier) await reach(earlier, "online");
    if (earlier)
      persist.entries.set(
        "write/x",
        JSON.stringify({
          format: 1,
          id: "x",
          name: "create_post",
          input: { body: "unsent" },
          at: 1,
          changes: [],
          owner: { viewer: 1 },
        }),
      );
    else await writeOffline("user:1", "unsent");
    relay.up = false;
    const store = earlier ?? open("user:1");
    if (how === "was restored") await reach(store, "offline");
    await store.setToken(null);
    expect(reported()).toEqual([["unauthorized", "unsent"]]);
    expect(persist.text()).not.toContain("unsent");
  },
);

test("P5: a write made just before setToken is not sent as the new user, also after a reload", async () => {
  const { open, relay, visit, reported } = await device();
  relay.goDown();
  const store = open("user:1");
  void post(store, "unsent");
  await store.setToken("user:2");
  await store.close();
  await visit("user:2");
  expect(reported()).toEqual([["unauthorized", "unsent"]]);
  expect(relay.sent("mutate")).toEqual([]);
});

test("P6: a write made while the device's clock is 8 days behind is sent once the clock is set", async () => {
  const { open, relay, written } = await device();
  const clock = deviceClock();
  relay.goDown();
  const store = open("user:1");
  await reach(store, "offline");
  clock.daysAhead = -8;
  const sent = post(store, "new");
  clock.daysAhead = 0;
  relay.up = true;
  await sent;
  expect(await written()).toMatchObject([{ body: "new" }]);
});

test.each([-8, 8])("P6: writes keep their order across reloads when the clock was off by %i days", async (days) => {
  const { open, writeOffline, written } = await device();
  const clock = deviceClock();
  clock.daysAhead = days;
  await writeOffline("user:1", "one");
  clock.daysAhead = 0;
  await writeOffline("user:1", "two");
  open("user:1");
  await expect.poll(written).toMatchObject([{ body: "one" }, { body: "two" }]);
});

/** A write has been sent, and its reply has not come. The server's clock is `daysAhead` of the real one. */
async function unanswered() {
  const server = await scriptedServer();
  const clock = deviceClock();
  const serverClock = { daysAhead: 0 };
  server.handlers.join = () => ({ ...server.joined(), time: clock.realNow() + serverClock.daysAhead * DAY_MS });
  server.handlers.resume = () => ({ status: "ok", response: { cursor: "c" }, watches: [] });
  const persist = inMemory();
  const store = openStore(server.url, { token: "user:1", persist });
  const sent = post(store, "new");
  await expect.poll(() => server.received("mutate")).toHaveLength(1);
  server.handlers.mutate = () => ({ status: "ok", response: "done" });
  return { server, clock, serverClock, store, persist, sent };
}

test("P6: a write with no reply is sent again though the device's clock jumps ahead", async () => {
  const { server, clock, sent } = await unanswered();
  clock.daysAhead = 8;
  server.socket.disconnect(true);
  expect(await sent).toBe("done");
});

test("P6: a write that the server may have applied and forgotten is not sent again, though the device's clock stood still", async () => {
  const { server, serverClock, store, persist } = await unanswered();
  await store.close();
  serverClock.daysAhead = 8;
  const onError = vi.fn();
  openStore(server.url, { token: "user:1", persist, onError });
  await expect.poll(() => onError.mock.calls[0]?.[0].message).toContain("limits.retentionMs");
  expect(server.received("mutate")).toHaveLength(1);
});

test("P6: a write that was applied, and whose reply was lost long ago, is not applied again", async () => {
  const { server, clock, serverClock, store, sent } = await unanswered();
  const pending = record(store.pending());
  server.socket.emit("merge", { cursor: "c", settled: [pending.last()[0]!.id] });
  await expect.poll(pending.last).toEqual([]);
  clock.daysAhead = 8;
  serverClock.daysAhead = 8;
  server.socket.disconnect(true);
  await expect(sent).rejects.toThrow("was applied");
  expect(server.received("mutate")).toHaveLength(1);
});

test("P6: a write that another tab sent long ago is not sent again by the tab that made it", async () => {
  const { relay, persist, world, written } = await device();
  const clock = deviceClock();
  relay.goDown();
  const store = openStore(relay.url, { token: "user:1", persist });
  const sent = post(store, "once");
  await expect.poll(persist.text).toContain("once");
  const otherTab = openStore(world.url, { token: "user:1", persist });
  await expect.poll(written).toHaveLength(1);
  await expect.poll(persist.text).not.toContain("write/");
  await otherTab.close();

  // Eight days later, the server has forgotten the write's id.
  const server = await scriptedServer();
  server.handlers.resume = () => ({ status: "ok", response: { cursor: "c" }, watches: [] });
  server.handlers.mutate = () => ({ status: "ok", response: "applied again" });
  relay.target = server.url;
  clock.daysAhead = 8;
  relay.up = true;
  await expect(sent).rejects.toThrow("limits.retentionMs");
});
