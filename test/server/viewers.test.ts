import { once } from "node:events";
import { createServer } from "node:http";
import { exportJWK, generateKeyPair, SignJWT, UnsecuredJWT } from "jose";
import { defineApp, jwt } from "replenish/server";
import { expect, onTestFinished, test } from "vitest";
import { authenticate, resources } from "../support/app.ts";
import { serveSeeded } from "../support/server.ts";

const STORE = { topic: "store:fetch" };
const secret = "a secret that only these tests use";
const sign = (claims, key: any = new TextEncoder().encode(secret), alg = "HS256") =>
  new SignJWT(claims).setProtectedHeader({ alg }).sign(key);

test("a bad token is refused, not taken as signed out", async () => {
  const { socket } = await serveSeeded();
  for (const token of ["wrong", "", 7, { id: 1 }, `user:1:${Date.now() - 1}`]) {
    const one = await socket(token);
    expect(await one.refused("join", STORE)).toMatchObject({ reason: "unauthorized" });
    expect(await one.refused("fetch", { users: [1] })).toMatchObject({ reason: "not_joined" });
  }
});

test("the app can refuse a join of the store, or of a topic, also in a resume", async () => {
  const topics = { staff: () => ({ query: { resource: "users" as const } }) };
  const allowJoin = (viewer, topic) => (topic === "staff" ? viewer?.id === 1 : viewer !== undefined);
  const { socket, client } = await serveSeeded({}, defineApp({ resources, authenticate, topics, allowJoin }));
  expect(await (await socket()).refused("join", STORE)).toMatchObject({ reason: "unauthorized" });
  const two = await client(2);
  expect(await two.refused("join", { topic: "staff" })).toMatchObject({ reason: "unauthorized" });
  const { response, watches } = await two.ok("resume", { watches: [{ topic: "staff" }] });
  expect([response.put, response.results[watches[0]].error.reason]).toEqual([undefined, "unauthorized"]);
  expect((await (await client(1)).topic("staff")).result.ids).toEqual([1, 2, 3]);
});

test("P5: a connection ends when its token expires, and not before", async () => {
  const { socket } = await serveSeeded();
  const [brief, lasting] = [
    await socket(`user:1:${Date.now() + 1500}`),
    await socket(`user:1:${Date.now() + 2 ** 40}`),
  ];
  await Promise.all([brief.join(), lasting.join()]);
  await expect.poll(() => brief.socket.connected).toBe(false);
  expect(brief.ended).toEqual({ reason: "unauthorized", message: "the token has expired" });
  await lasting.settle();
});

test("P5: the server ends all of one viewer's connections, also one whose token is being checked", async () => {
  let gate: Promise<void> | undefined;
  let asked = 0;
  const slow = async (token) => (asked++, await gate, authenticate(token));
  const { client, socket, server } = await serveSeeded({}, defineApp({ resources, authenticate: slow }));
  const [first, second, other] = [await client(1), await client(1), await client(2)];
  let open!: () => void;
  gate = new Promise((resolve) => (open = resolve));
  const joining = (await socket("user:1")).send("join", STORE);
  await expect.poll(() => asked).toBe(4);
  server.disconnect("1");
  open();
  expect((await joining).status).toBe("error");
  await expect.poll(() => [first.socket.connected, second.socket.connected]).toEqual([false, false]);
  await other.settle();
});

test("jwt() takes a token signed with its secret, and no other", async () => {
  const { socket } = await serveSeeded({}, defineApp({ resources, authenticate: jwt({ secret, audience: "us" }) }));
  const member = await socket(await sign({ sub: "1", aud: "us" }));
  expect((await member.join()).viewer).toBe("1");
  expect((await member.fetch({ posts: [4] })).response.posts).toHaveLength(1);
  for (const token of [
    await sign({ sub: "1", aud: "them" }),
    await sign({ aud: "us" }),
    await sign({ sub: "1", aud: "us", exp: 1 }),
    await sign({ sub: "1", aud: "us" }, new TextEncoder().encode("another")),
    new UnsecuredJWT({ sub: "1", aud: "us" }).encode(),
  ]) {
    expect(await (await socket(token)).refused("join", STORE)).toMatchObject({ reason: "unauthorized" });
  }
  const brief = await socket(await sign({ sub: "1", aud: "us", exp: Math.ceil(Date.now() / 1000) + 1 }));
  await brief.join();
  await expect.poll(() => brief.ended?.reason).toBe("unauthorized");
  expect(() => jwt({ secret: "" })).toThrow(/not empty/);
});

test("jwt() takes keys from a JWKS URL, whose outage is not a refusal", async () => {
  const [ours, theirs] = [await generateKeyPair("ES256"), await generateKeyPair("ES256")];
  const keys = JSON.stringify({ keys: [await exportJWK(ours.publicKey)] });
  let status = 500;
  const provider = createServer((_, response) => response.writeHead(status).end(keys)).listen(0, "127.0.0.1");
  await once(provider, "listening");
  onTestFinished(() => void provider.close());
  const jwks = `http://127.0.0.1:${(provider.address() as any).port}/keys`;
  const { socket } = await serveSeeded(
    {},
    defineApp({ resources, authenticate: jwt({ jwks, viewer: ({ uid }) => ({ id: Number(uid) }) }) }),
  );

  const one = await socket(await sign({ uid: 2 }, ours.privateKey, "ES256"));
  expect(await one.refused("join", STORE)).toMatchObject({ reason: "unavailable" });
  status = 200;
  expect((await one.join()).viewer).toBe(2);
  const forged = await socket(await sign({ uid: 2 }, theirs.privateKey, "ES256"));
  expect(await forged.refused("join", STORE)).toMatchObject({ reason: "unauthorized" });
});
