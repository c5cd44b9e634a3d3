import { once } from "node:events";
import { connect, createServer, type AddressInfo, type Socket } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { newDatabase } from "../support/database.ts";
import { loggedErrors, openForum, PASSWORD } from "./support.ts";

/** Stands in front of `database`. A connection goes silent for good once it sends the text given to `silenceAt`. */
async function relayTo(database: string) {
  const target = new URL(database);
  const sockets: Socket[] = [];
  let trigger: string | undefined;
  const relay = createServer((client) => {
    const server = connect(Number(target.port), target.hostname);
    sockets.push(client, server);
    for (const socket of [client, server]) socket.on("error", () => {});
    client.on("data", (bytes) => trigger && bytes.includes(trigger) && server.unpipe(client));
    client.pipe(server).pipe(client);
  });
  await once(relay.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    relay.close();
    for (const socket of sockets) socket.destroy();
  });
  return {
    database: Object.assign(new URL(database), { port: (relay.address() as AddressInfo).port }).href,
    silenceAt: (text?: string) => (trigger = text),
  };
}

test("when the database goes silent, a sign-in is unavailable in time, and the next one works", async () => {
  const { database, silenceAt } = await relayTo(await newDatabase());
  const { api } = await openForum({ database });
  const credentials = { username: "owner", password: PASSWORD };
  await api("POST", "users", credentials);
  const log = loggedErrors();

  silenceAt('"username" =');
  const signIn = () => api("POST", "sessions", credentials);
  // As many as the forum has connections to read with.
  expect(await Promise.all([signIn(), signIn()])).toMatchObject([{ status: 503 }, { status: 503 }]);
  expect(log()).toContain("The database cannot be read");
  silenceAt();
  expect((await signIn()).status).toBe(201);
}, 20_000);
