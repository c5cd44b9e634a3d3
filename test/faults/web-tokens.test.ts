// A client takes `unauthorized` as being signed out, so only a token that is really bad may get it.
import { once } from "node:events";
import { createServer } from "node:http";
import { exportJWK, generateKeyPair, SignJWT } from "jose";
import pg from "pg";
import { defineApp, jwt } from "replenish/server";
import { expect, onTestFinished, test, vi } from "vitest";
import { resources } from "../support/app.ts";
import { serveSeeded } from "../support/server.ts";

async function verdicts(options, limits = {}) {
  const { socket } = await serveSeeded({ limits }, defineApp({ resources, ...options }));
  return async (token: string) => {
    const reply = await (await socket(token)).send("join", { topic: "store:fetch" });
    return reply.status === "ok" ? "ok" : reply.response.reason;
  };
}

async function listening(listener) {
  const server = createServer(listener).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return { server, port: (server.address() as any).port };
}

async function newKey(kid?: string) {
  const { publicKey, privateKey } = await generateKeyPair("ES256");
  return {
    jwk: { ...(await exportJWK(publicKey)), kid },
    token: await new SignJWT({ sub: "1" }).setProtectedHeader({ alg: "ES256", kid }).sign(privateKey),
  };
}

async function keyProvider(...keys) {
  const provider = { keys, fetches: 0, silent: false, jwks: "" };
  const { port } = await listening((_, response) => {
    provider.fetches++;
    if (!provider.silent) response.end(JSON.stringify({ keys: provider.keys.map(({ jwk }) => jwk) }));
  });
  return Object.assign(provider, { jwks: `http://127.0.0.1:${port}/keys` });
}

/** Stops the date, and gives the function that moves it on. */
function stoppedClock() {
  vi.useFakeTimers({ toFake: ["Date"] });
  onTestFinished(() => void vi.useRealTimers());
  return (ms: number) => vi.setSystemTime(Date.now() + ms);
}

test("P5: a token from a clock that is a little ahead is taken, and one that has just expired is not", async () => {
  const secret = new TextEncoder().encode("a secret that only these tests use");
  const verdict = await verdicts({ authenticate: jwt({ secret }) });
  const now = Math.floor(Date.now() / 1000);
  const withClaims = async (claims) =>
    verdict(await new SignJWT({ sub: "1", ...claims }).setProtectedHeader({ alg: "HS256" }).sign(secret));
  expect(await withClaims({ nbf: now + 10 })).toBe("ok");
  expect(await withClaims({ nbf: now + 600 })).toBe("unauthorized");
  expect(await withClaims({ exp: now - 1 })).toBe("unauthorized");
});

test("a key published a moment ago is unavailable and then works, and one never published is refused", async () => {
  const [old, fresh, unknown] = [await newKey("old"), await newKey("fresh"), await newKey("unknown")];
  const provider = await keyProvider(old);
  const verdict = await verdicts({ authenticate: jwt({ jwks: provider.jwks }) });
  const pass = stoppedClock();
  expect(await verdict(old.token)).toBe("ok");
  provider.keys.push(fresh);
  expect([await verdict(fresh.token), await verdict(unknown.token)]).toEqual(["unavailable", "unavailable"]);
  pass(6000);
  expect([await verdict(fresh.token), await verdict(unknown.token)]).toEqual(["ok", "unauthorized"]);
  expect(provider.fetches).toBe(2);
});

test("keys with no id can be rotated", async () => {
  const [old, fresh] = [await newKey(), await newKey()];
  const provider = await keyProvider(old);
  const verdict = await verdicts({ authenticate: jwt({ jwks: provider.jwks }) });
  const pass = stoppedClock();
  expect(await verdict(old.token)).toBe("ok");
  provider.keys.push(fresh);
  pass(6000);
  expect([await verdict(fresh.token), await verdict(old.token)]).toEqual(["ok", "ok"]);
  expect(await verdict((await newKey()).token)).toBe("unauthorized");
});

test("a key server that does not answer is unavailable", async () => {
  const key = await newKey("a");
  const provider = Object.assign(await keyProvider(key), { silent: true });
  const verdict = await verdicts({ authenticate: jwt({ jwks: provider.jwks }) }, { mutationMs: 500 });
  expect(await verdict(key.token)).toBe("unavailable");
});

test("an `authenticate` or `allowJoin` whose database or service is down is unavailable", async () => {
  const { port: hangsUp, server } = await listening(() => {});
  server.on("connection", (socket) => socket.destroy());
  const { port: silent } = await listening(() => {});
  const failures = {
    fetch: () => fetch(`http://127.0.0.1:${hangsUp}`),
    timeout: () => fetch(`http://127.0.0.1:${silent}`, { signal: AbortSignal.timeout(10) }),
    postgres: () => new pg.Client({ host: "127.0.0.1", port: hangsUp, user: "app" }).connect(),
    wrapped: () => Promise.reject(new Error("Failed query", { cause: { code: "57P03" } })),
    gateway: () => Promise.reject(Object.assign(new Error("Bad Gateway"), { response: { status: 502 } })),
  };
  const verdict = await verdicts({
    async authenticate(token) {
      if (token === "bad") throw Object.assign(new Error("invalid signature"), { status: 401 });
      await failures[token]?.();
      return { id: token };
    },
    allowJoin: (viewer) => viewer.id !== "later" || failures.fetch(),
  });
  for (const token of [...Object.keys(failures), "later"])
    expect([token, await verdict(token)]).toEqual([token, "unavailable"]);
  expect([await verdict("bad"), await verdict("good")]).toEqual(["unauthorized", "ok"]);
});
