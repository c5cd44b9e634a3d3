import fc from "fast-check";
import { expect, test } from "vitest";
import { events } from "../../shared/protocol.ts";
import { serveSeeded } from "../support/server.ts";
import { forum } from "./forum.ts";
import { questions } from "./queries.ts";
import { seeded } from "./random.ts";

const WORDS =
  `posts threads memberships tags id title private user category resource where sort include limit after page search and or not
  some in eq contains is_null topic threads:1 threads:x home cursor has fetched watches watch name input state create_post
  __proto__ constructor toString -id category.title 1 1e400 9007199254740993 99999999999999999999 ' " % \0 \ud800`.split(
    /\s+/,
  );

const word = fc.constantFrom(...WORDS, "");
const { json } = fc.letrec((tie) => ({
  json: fc.oneof(
    { maxDepth: 4 },
    fc.oneof(word, fc.constantFrom(null, true, 0, 1, -1, 1.5, 2 ** 31, 2 ** 53, 1e308), fc.jsonValue({ maxDepth: 2 })),
    fc.array(tie("json"), { maxLength: 3 }),
    fc.dictionary(word, tie("json"), { maxKeys: 3 }),
  ),
}));

/** A valid payload with one part replaced gets much further in than arbitrary JSON does. */
function spoil(value: any, path: number[], by: unknown): unknown {
  const names = Object.keys(typeof value === "object" ? (value ?? {}) : {});
  if (path.length === 0 || names.length === 0) return by;
  const name = names[path[0]! % names.length]!;
  return Object.assign(structuredClone(value), { [name]: spoil(value[name], path.slice(1), by) });
}

test.each(Object.keys(events))(
  "P7: any JSON as %s gets a reply that blames no server, and harms no other client",
  async (event) => {
    const { client, socket, sql } = await serveSeeded({ limits: { eventsPerSecond: 1_000_000 } });
    const bystander = await client();
    await bystander.fetch({ users: [1] });
    const ask = questions(forum, seeded(1));
    const keys = () => Object.fromEntries([ask.keys(), ask.keys()]);
    const topic = () => ({ topic: "threads:1" });
    const valid = {
      join: topic,
      leave: topic,
      fetch: keys,
      release: keys,
      watch: () => ({ ...ask.query(), after: undefined }),
      unwatch: () => ({ watch: "w1" }),
      resume: () => ({
        cursor: bystander.cursor,
        has: keys(),
        fetched: keys(),
        watches: [ask.query(), topic()],
        pending: ["a"],
      }),
      mutate: () => ({ id: crypto.randomUUID(), name: "create_post", input: { thread_id: 1, body: "x" } }),
      presence: () => ({ ...topic(), state: { typing: true } }),
    }[event]!;

    const { socket: raw } = await socket("user:1");
    raw.removeAllListeners("merge");
    const reasons = new Set<string>();
    await fc.assert(
      fc.asyncProperty(json, fc.array(fc.nat(), { maxLength: 6 }), async (by, path) => {
        await raw.emitWithAck("join", { topic: "store:fetch" });
        const payload = spoil(valid(), path, by);
        const { status, response } = await raw.timeout(10_000).emitWithAck(event, payload);
        reasons.add(status === "ok" ? status : response.reason);
        const failures =
          status === "ok" ? Object.values<any>(response.results ?? {}).map(({ error }) => error) : [response];
        expect(
          failures.filter((each) => ["internal", "unavailable"].includes(each?.reason)),
          JSON.stringify(payload),
        ).toEqual([]);
        // What it now holds must not stop the pump either.
        await sql`UPDATE users SET balance = balance + 1`;
        await bystander.settle();
        await raw.emitWithAck("leave", { topic: "store:fetch" });
      }),
      { seed: 1, numRuns: ["watch", "resume"].includes(event) ? 500 : 150, endOnFailure: true },
    );
    expect(reasons).toContain("bad_request");
    expect(bystander.get("users", 1).balance).toBeGreaterThanOrEqual(150);
  },
);
