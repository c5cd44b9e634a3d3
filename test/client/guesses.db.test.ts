// Wherever the client claims to know, its guess must be what the database says.
import { firstValueFrom } from "rxjs";
import { expect, test } from "vitest";
import { createEvaluator } from "../../client/store/evaluate.ts";
import { createObservers } from "../../client/store/observers.ts";
import { createRowMap } from "../../client/store/row-map.ts";
import { forum, forumWrites } from "../proof/forum.ts";
import { Oracle } from "../proof/oracle.ts";
import { questions } from "../proof/queries.ts";
import { seeded, seeds, type Random } from "../proof/random.ts";
import { dialect } from "../support/database.ts";
import { reach, record } from "./support/store.ts";
import { writableForum } from "./support/writable.ts";

const ALL = { per_page: 1000 };

async function randomForum(random: Random) {
  const afterIds = dialect === "postgres" ? ["SELECT setval(pg_get_serial_sequence('posts', 'id'), 100)"] : [];
  const world = await writableForum({ limits: { queryMs: 20_000 } }, [...forumWrites(random).start(), ...afterIds]);
  const store = world.open();
  await reach(store, "online");
  return { ...world, store, oracle: new Oracle(forum, world.sql, 1) };
}

test.each(seeds(dialect === "sqlite" ? 4 : 2, 100))(
  "every verdict on a filter or an order is the database's (seed %i)",
  async (seed) => {
    const random = seeded(seed);
    const { relay, oracle } = await randomForum(random);
    const rowMap = createRowMap(createObservers());
    rowMap.setResources(relay.replies("join")[0].response.resources);
    const everything: Record<string, any[]> = {};
    for (const resource in forum) {
      everything[resource] = (await oracle.watch({ resource, ...ALL })).rows;
      // Some related rows are missing from the map.
      rowMap.apply({ put: { [resource]: everything[resource].filter(() => random.chance(80)) } });
    }
    const { meets, orderOf } = createEvaluator(rowMap);
    const ask = questions(forum, random);
    const claims = { yes: 0, no: 0, order: 0 };

    for (let i = 0; i < 150; i++) {
      const { resource, where, sort } = ask.query() as any;
      const query = JSON.stringify({ resource, where, sort });
      const { rows } = await oracle.watch({ resource, where, sort, ...ALL });
      const matching = new Set(rows.map((row) => JSON.stringify(row)));
      for (const row of everything[resource]!) {
        const verdict = meets(resource, row, where);
        if (verdict === undefined) continue;
        claims[verdict ? "yes" : "no"]++;
        expect(verdict, `${query} on ${JSON.stringify(row)}`).toBe(matching.has(JSON.stringify(row)));
      }
      const order = orderOf(resource, [...sort, ...forum[resource]!.key]);
      const orders = rows.flatMap((row, n) => rows.slice(n + 1).flatMap((later) => order(row, later) ?? []));
      claims.order += orders.length;
      expect(Math.max(...orders), query).toBeLessThan(0);
    }
    expect(Math.min(...Object.values(claims))).toBeGreaterThan(50);
  },
);

/** Queries of which the client should know everything, given all rows. */
function plainQueries(random: Random) {
  const { pick, some, chance } = random;
  const ask = questions(forum, random);
  const numbers = { threads: ["rank", "category_id", "id"], posts: ["score", "user_id", "thread_id", "id"] };
  const texts = dialect === "sqlite" ? { threads: ["title"], posts: ["body"] } : { threads: [], posts: [] };
  const sort = (resource: string) =>
    some(0, 2, () => pick(["", "-"]) + pick([...numbers[resource], ...texts[resource]]));

  function where(resource: string): object {
    const { resource: of, where: filter } = ask.query() as any;
    const text = JSON.stringify(filter ?? {});
    const crosses = Object.keys(forum[resource]!.relations).some((name) => text.includes(`"${name}"`));
    // The key of a new row is not known, and nor is the order of text on PostgreSQL.
    const isUnknown = text.includes('"id"') || (dialect === "postgres" && /"[lg]te?":"/.test(text));
    return of === resource && !crosses && !isUnknown ? (filter ?? {}) : where(resource);
  }

  const threads = () => ({
    resource: "threads",
    where: where("threads"),
    sort: sort("threads"),
    aggregate: { n: { count: "posts", where: where("posts") }, total: { sum: "posts.score" } },
    include: { posts: { where: where("posts"), sort: sort("posts"), include: { user: true } } },
    ...ALL,
  });
  const posts = () => ({
    resource: "posts",
    where: where("posts"),
    sort: sort("posts"),
    include: { user: { where: where("users") }, thread: true },
    ...(chance(50) ? ALL : { per_page: 3, page: pick([1, 1, 2]) }),
  });
  const totals = () => ({
    resource: "posts",
    where: where("posts"),
    totals: {
      group_by: [...new Set(some(0, 2, () => pick(["user_id", "score", "user.balance"])))],
      aggregate: { n: { count: true }, total: { sum: "score", where: where("posts") } },
    },
  });
  return [threads, threads, posts, posts, posts, totals, totals].map((make): any => make());
}

test.each(seeds(dialect === "sqlite" ? 4 : 2, 200))(
  "after random writes, what shows at once is what the database then has (seed %i)",
  async (seed) => {
    const random = seeded(seed);
    const { int, pick, chance } = random;
    const { store, oracle } = await randomForum(random);
    const queries = plainQueries(random);
    for (const resource of ["users", "threads", "posts"]) await store.preload(resource, ALL).ready;
    for (const { resource, ...query } of queries.filter(({ per_page }) => per_page === ALL.per_page)) {
      const local = await firstValueFrom(store.watch(resource, query, { local: true }));
      expect(local, JSON.stringify(query)).toEqual({
        rows: (await oracle.watch({ resource, ...query })).rows,
        complete: false,
      });
    }
    // A thread that joins a list finds its includes and aggregates here.
    for (const { resource, where: _, ...query } of queries.slice(0, 2)) await store.preload(resource, query).ready;
    const seen = queries.map(({ resource, totals, ...query }) =>
      record<any>(totals ? store.totals(resource, { ...query, ...totals }) : store.watch(resource, query)),
    );
    await expect.poll(() => seen.every(({ last }) => last())).toBe(true);

    const anyOf = (resource: string) => pick(store.all(resource)).id as number;
    const word = () => pick(forum.posts!.fields.body!);
    const post = () => ({
      body: word(),
      score: int(0, 3),
      thread_id: anyOf("threads"),
      user_id: chance(20) ? null : anyOf("users"),
    });
    const someFields = (row: object) => Object.fromEntries(random.some(1, 2, () => pick(Object.entries(row))));

    for (let step = 0; step < 15; step++) {
      const realIds = new Map<unknown, unknown>();
      function insert() {
        const written = store.insert("posts", post());
        const standIn = store.all("posts").find(({ id }) => (id as number) < 0 && !realIds.has(id))!.id;
        realIds.set(standIn, undefined);
        return written.then(({ key }) => realIds.set(standIn, key));
      }
      const thread = () => ({ title: word(), rank: chance(20) ? null : int(0, 3), category_id: pick([1, 3]) });
      const writes = [
        () => store.update("posts", anyOf("posts"), someFields(post())),
        () => store.update("threads", anyOf("threads"), someFields(thread())),
        () => (chance(50) ? store.delete("posts", anyOf("posts")) : insert()),
      ];
      const calls = random.some<Promise<unknown>>(1, 4, () =>
        store.all("posts").length > 0 ? pick(writes)() : insert(),
      );
      const guesses = JSON.stringify(seen.map(({ last }) => last()));
      await Promise.all(calls);

      for (const [i, guess] of JSON.parse(guesses, (_, value) => realIds.get(value) ?? value).entries()) {
        const query = queries[i];
        const { rows, figures } = await oracle.watch(query);
        const when = `step ${step}: ${JSON.stringify(query)}`;
        if (query.totals) expect(guess, when).toEqual(figures);
        else if (query.per_page === ALL.per_page) expect(guess, when).toEqual({ rows, ...figures });
        else {
          // Which rows slide into a page is not known. Those that it shows must match, and be in order.
          const all = (await oracle.watch({ ...query, page: 1, ...ALL })).rows;
          const shown = all.filter(({ id }) => guess.rows.some((row) => row.id === id));
          expect(guess, when).toEqual({ rows: shown, ...figures });
        }
      }
    }
  },
);
