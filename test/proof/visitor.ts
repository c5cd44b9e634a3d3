// One simulated client: the real store, behind a relay that checks each frame and fails as a network does.
import { isDeepStrictEqual } from "node:util";
import { expect } from "vitest";
import { relayTo, type Exchange } from "../client/support/relay.ts";
import { openStore, record } from "../client/support/store.ts";
import { forum } from "./forum.ts";
import { keyText, type History, type NOTE_FILTERS } from "./history.ts";
import { Oracle } from "./oracle.ts";

const ACCOUNTS = [1, 2, 3];
const TOTAL = 9;
/** Long enough for a watch to be kept over a few steps. */
const KEEP_MS = 20;

export async function arrive(
  viewer: number | undefined,
  server: () => string,
  history: History,
  faults: string[],
  [noteQuery, isWanted]: (typeof NOTE_FILTERS)[number],
) {
  const relay = await relayTo(server);
  const store: any = openStore(relay.url, {
    token: viewer ? `user:${viewer}` : undefined,
    keepMs: KEEP_MS,
    onError: (error) => faults.push(String(error)),
  });
  const fault = (promise: string, what: string, value: unknown) =>
    faults.push(`${promise}, viewer ${viewer}: ${what} ${JSON.stringify(value)}`);
  const fetched = new Map<string, [string, unknown]>();
  const watches: { query: any; seen: ReturnType<typeof record<any>>; more?: () => void }[] = [];
  const timeAt = new Map<string, number>();
  let sentTime = 0;
  let toLose: string | undefined;

  function checkFrame({ event, payload, reply }: Exchange) {
    if (reply?.status === "error" && reply.response.reason === "internal") fault("P7", event, reply);
    const delta = !reply
      ? payload
      : event === "resume"
        ? reply.response
        : { cursor: reply.cursor, put: reply.response };
    if (!delta?.cursor) return;
    const time = (delta.put?.clocks?.[0] ?? delta.patch?.clocks?.[0])?.time ?? timeAt.get(delta.cursor) ?? sentTime;
    timeAt.set(delta.cursor, time);
    sentTime = Math.max(sentTime, time);
    for (const [name, rows] of [delta.put, delta.patch].flatMap((part) => Object.entries<any[]>(part ?? {}))) {
      for (const row of name in forum ? rows : []) {
        const allowed = history.readable(time, viewer, name, JSON.parse(keyText(name, row)));
        if (!isDeepStrictEqual({ ...allowed, ...row }, allowed && { ...allowed }))
          fault("P5", `at ${time} was sent ${name}`, row);
      }
    }
  }
  relay.lose = (exchange) => {
    checkFrame(exchange);
    if (exchange.event !== toLose) return false;
    toLose = undefined;
    relay.cut();
    return true;
  };

  const base = { clocks: [1], users: ACCOUNTS };
  await store.fetch(base);
  let shownTime = 0;
  store.map().subscribe((map) => {
    const time = map.clocks?.[1]?.time;
    if (!(time >= shownTime)) return void fault("P3", `went back from ${shownTime} to`, time);
    shownTime = time;
    const balances = ACCOUNTS.map((id) => map.users[id].balance);
    if (balances.reduce((sum, each) => sum + each) !== TOTAL) fault("P3", "saw part of a transfer", balances);
    for (const name in forum) {
      for (const row of Object.values<object>(map[name] ?? {})) {
        if (!isDeepStrictEqual({ ...row }, { ...history.readable(time, viewer, name, JSON.parse(keyText(name, row))) }))
          fault("P3, P5", `at ${time} showed ${name}`, row);
      }
    }
  });

  function scrollOn() {
    for (const { more } of watches) more?.();
  }
  const notes = record<any>(store.watch("notes", { ...noteQuery, sort: ["writer"], per_page: 1000 }));

  return {
    store,
    cut: () => relay.cut(),
    /** The connection fails just as the next such event or reply is on its way. */
    lose: (event: string) => (toLose = event),
    fetch(name: string, keys: unknown[]) {
      for (const key of keys) fetched.set(`${name} ${JSON.stringify(key)}`, [name, key]);
      return store.fetch({ [name]: keys });
    },
    release(name: string, keys: unknown[]) {
      const free = keys.filter((key) => name !== "users" || !ACCOUNTS.includes(key as number));
      for (const key of free) fetched.delete(`${name} ${JSON.stringify(key)}`);
      return store.release({ [name]: free });
    },
    /** A query with `totals` is of those, and one with a `limit` may be scrolled. */
    watch({ resource, totals, ...query }: any, manner: "plain" | "local" | "scroll" = "plain") {
      if (manner === "scroll" && query.limit) {
        const feed = store.scroll(resource, query);
        watches.push({ query: { resource, ...query, limit: 1000 }, seen: record(feed), more: feed.more });
      } else {
        const observable = totals
          ? store.totals(resource, { ...query, ...totals })
          : store.watch(resource, query, { local: manner === "local" });
        watches.push({ query: { resource, totals, ...query }, seen: record(observable) });
      }
      if (watches.length > 3) watches.shift()!.seen.stop();
    },
    more: scrollOn,
    async expectToConverge(sql: Oracle["sql"]) {
      const oracle = new Oracle(forum, sql, viewer);
      await oracle.fetch("users", ACCOUNTS);
      for (const [name, key] of fetched.values()) await oracle.fetch(name, [key]);
      const pages: unknown[] = [];
      for (const { query } of watches)
        pages.push(
          await oracle.watch(query).then(({ rows, figures }) => [figures.groups ?? rows, figures.total_count]),
        );
      const storedNotes = (await sql("SELECT * FROM notes ORDER BY writer, id"))
        .map((note) => ({ ...note, meta: JSON.parse(note.meta) }))
        .filter(isWanted);
      const byKey = (name: string, rows: any[]) => Object.fromEntries(rows.map((row) => [keyText(name, row), row]));
      const tables = (rowsOf: (name: string) => any[]) => Object.keys(forum).map((name) => byKey(name, rowsOf(name)));
      await expect
        .poll(
          () => {
            scrollOn();
            return {
              map: tables((name) => store.all(name)),
              pages: watches.map(
                ({ seen: { error, last } }) => error ?? [last()?.groups ?? last()?.rows, last()?.total_count],
              ),
              notes: notes.last()?.rows,
            };
          },
          { message: `P1, viewer ${viewer}`, interval: 5 },
        )
        .toEqual({ map: tables((name) => Object.values(oracle.map[name] ?? {})), pages, notes: storedNotes });
    },
  };
}
