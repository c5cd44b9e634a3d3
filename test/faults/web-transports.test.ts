import { graphql } from "replenish/graphql";
import { phoenix } from "replenish/server";
import { expect, test } from "vitest";
import { apolloClient, phoenixClient, post, serveTransports } from "../transports/support.ts";

/** A transport that only notes the connections which the others open. */
function connectionSpy() {
  const connections: any[] = [];
  const transport = {
    "~mount"({ sync }) {
      const open = sync.open.bind(sync);
      sync.open = (token, sink) => {
        const connection = open(token, sink);
        connections.push(connection);
        return connection;
      };
      return () => {};
    },
  };
  return { connections, transports: [transport, phoenix(), graphql()] };
}

const statuses = (count: number, send: (n: number) => Promise<any>) =>
  Promise.all(Array.from({ length: count }, async (_, n) => (await send(n)).status));

test("P7: GraphQL over HTTP has a rate limit for each viewer, whatever the token, and for each address", async () => {
  const { url } = await serveTransports({ limits: { eventsPerSecond: 3 } });
  const ask = (token?: string) => post(url, "{ __typename }", { token });
  expect(await statuses(30, (n) => ask(`user:1:${Date.now() + 100_000 + n}`))).toContain(429);
  expect((await ask("user:2")).status).toBe(200);
  expect(await statuses(30, () => ask("wrong"))).toContain(429);
  const signedOut = await Promise.all(Array.from({ length: 30 }, () => ask()));
  expect(signedOut.find(({ status }) => status === 429).errors[0].extensions.reason).toBe("rate_limited");
  await expect.poll(async () => (await ask()).status, { interval: 200 }).toBe(200);
});

test("P7: every read in a request counts, and `clientAddress` tells clients behind a proxy apart", async () => {
  const transports = [graphql({ clientAddress: ({ headers }) => headers["x-real-ip"] as string })];
  const { url } = await serveTransports({ transports, limits: { eventsPerSecond: 20 } });
  const from = async (address: string, query: string) =>
    (await fetch(`${url}/graphql?query=${query}`, { headers: { "x-real-ip": address } })).status;
  const heavy = `{${Array.from({ length: 100 }, (_, n) => `a${n}:tags{name}`).join()}}`;
  await from("2001:db8::1", heavy);
  expect(await from("2001:db8::2", "{__typename}")).toBe(429);
  expect(await from("2001:db8:1::1", "{__typename}")).toBe(200);
});

test("P7: the time of a viewer's slow queries carries over to its next request, and to nobody else's", async () => {
  const { connections, transports } = connectionSpy();
  const { url } = await serveTransports({ transports });
  const ask = (token: string) => post(url, "{ tags { name } }", { token });
  const budgets: any[] = [];
  const push = connections.push.bind(connections);
  connections.push = (connection) => {
    const share = connection.shareTimeBudget.bind(connection);
    connection.shareTimeBudget = (budget) => {
      budgets.push(budget);
      share(budget);
    };
    return push(connection);
  };
  await ask("user:1");
  budgets[0].spend(budgets[0].level + 1_000_000);
  let answered = false;
  const waiting = ask("user:1").then(() => (answered = true));
  await expect.poll(() => budgets.length).toBe(2);
  expect((await ask("user:2")).data).toEqual({ tags: [] });
  expect(answered).toBe(false);
  budgets[0].spend(-2_000_000);
  await waiting;
});

test("P3: Phoenix and GraphQL clients come back when the server drops their connections", async () => {
  const { connections, transports } = connectionSpy();
  const { url, sql } = await serveTransports({ transports });
  const topic = await phoenixClient(url, "user:1", { rejoinAfterMs: () => 20 }).join("threads:1");
  const { results, errors } = await apolloClient(url, "user:1").subscribe("subscription { post(id: 1) { body } }");
  for (const connection of connections.splice(0)) connection.end();
  await sql`UPDATE posts SET body = 'later' WHERE id = 1`;
  await expect.poll(() => results.at(-1).post.body).toBe("later");
  await expect.poll(() => topic.joins.length).toBe(2);
  expect(errors).toEqual([]);
});
