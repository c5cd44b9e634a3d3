// The map stays right when `findBy` values move between rows, and whatever a row contains.
import { expect, test } from "vitest";
import { scriptedServer } from "./support/scripted-server.ts";
import { forum, openStore, reach, record } from "./support/store.ts";

const ids = (rows: readonly { id: number }[]) => rows.map(({ id }) => id);

async function renamedAfterFetch() {
  const made = await forum();
  const store = made.open();
  const observer = record(store.row("threads", "first"));
  await store.fetch({ threads: ["first"] });
  await made.sql`UPDATE threads SET slug = 'former' WHERE id = 1`;
  await expect.poll(() => store.get("threads", 1)?.slug).toBe("former");
  return { ...made, store, observer };
}

test("P1: after a findBy value passes from row 1 to row 2, a new fetch of it gives row 2", async () => {
  const { store, sql, observer } = await renamedAfterFetch();
  await sql`UPDATE threads SET slug = 'first' WHERE id = 2`;
  expect(ids((await store.fetch({ threads: ["first"] })).threads)).toEqual([2]);
  const later = record(store.row("threads", "first"));
  expect([observer.last()?.id, later.last()?.id]).toEqual([1, 2]);

  // The first fetch still holds its row, and one release undoes both.
  observer.stop();
  later.stop();
  await store.fetch({ users: [1] });
  await sql`UPDATE threads SET title = 'Changed' WHERE id = 1`;
  await expect.poll(() => store.get("threads", 1)?.title).toBe("Changed");
  await store.release({ threads: ["first"] });
  expect(store.all("threads")).toEqual([]);
});

test("P1: a new fetch of a findBy value that no row has any more gives nothing", async () => {
  const { store } = await renamedAfterFetch();
  expect(await store.fetch({ threads: ["first"] })).toEqual({ threads: [] });
});

test("a row is found by its findBy value again after an optimistic row has borrowed it", async () => {
  const store = (await forum()).open({ token: "user:1" });
  await store.fetch({ threads: [1, 2] });
  const optimistic = (draft) => draft.patch("threads", { id: 2, slug: "first" });
  await expect(store.mutate("edit_post", { id: 2, body: "x" }, { optimistic })).rejects.toThrow("only its author");
  expect(store.get("threads", "first")?.id).toBe(1);
});

test("P1: a value of 20,000 nested arrays fails no delta", async () => {
  const server = await scriptedServer();
  const store = openStore(server.url);
  await reach(store, "online");
  const deep = "[".repeat(20_000) + "]".repeat(20_000);
  for (const name of ["first", "second"]) {
    // As text, because JSON.stringify cannot go that deep.
    const users = `[{"id":1,"name":${deep}},{"id":2,"name":"${name}"}]`;
    server.socket.conn.write(`2["merge",{"cursor":"c","put":{"users":${users}}}]`);
    await expect.poll(() => store.get("users", 2)?.name).toBe(name);
  }
});
