import { expect, test } from "vitest";
import { bodies, range, record } from "../client/support/store.ts";
import { connectSql, newDatabase } from "../support/database.ts";
import { launchForum } from "./support.ts";

test(
  "P1, P6: two forum servers on one PostgreSQL keep their clients equal while one is killed",
  { timeout: 120_000 },
  async () => {
    const database = await newDatabase();
    const [lasting, doomed] = await Promise.all([launchForum(database), launchForum(database)]);
    const sql = await connectSql(database);
    expect(await sql`SELECT count(*) AS n FROM threads`).toEqual([{ n: 6 }]);
    const stays = await lasting.signUp("stays");
    // A token of one server is good on the other.
    const moves = doomed.store((await lasting.signUp("moves")).jwt);
    const { id } = await stays.mutate("create_thread", { category_id: 1, title: "Both", body: "start" });
    const screens = [stays, moves].map((store) => record(store.topic(`threads:${id}`)));
    const here = record(stays.presence(`threads:${id}`));
    await expect.poll(() => here.last()?.here).toHaveLength(2);

    const texts = (name: string) => range(40).map((n) => `${name} ${n}`);
    const write = (store, name: string) =>
      texts(name).map((body) => store.mutate("create_post", { thread_id: id, body }));
    const [staying, moving] = [write(stays, "stays"), write(moves, "moves")];
    await moving[10];
    await doomed.kill();
    await Promise.all(staying);
    await expect.poll(() => here.last().here, { timeout: 30_000 }).toHaveLength(1);
    await launchForum(database, doomed.port);
    await Promise.all(moving);

    const stored = (await sql`SELECT body FROM posts WHERE thread_id = ${id} ORDER BY id`).map(({ body }) => body);
    for (const name of ["stays", "moves"]) expect(stored.filter((body) => body.startsWith(name))).toEqual(texts(name));
    for (const screen of screens) await expect.poll(() => bodies(screen.last())).toEqual(stored);
    expect(screens[0]!.last().rows).toEqual(screens[1]!.last().rows);
  },
);
