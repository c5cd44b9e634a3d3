import { expect, test } from "vitest";
import { attend } from "../support/presence.ts";
import { serveSeeded } from "../support/server.ts";

const topic = "threads:1";

test("a viewer is there once however many tabs, with the latest state, until the last one goes", async () => {
  const { client } = await serveSeeded();
  const here = await attend(await client(), topic);
  const [tab, otherTab] = [await client(1), await client(1)];
  await tab.join(topic);
  await tab.ok("presence", { topic, state: { typing: true } });
  expect((await otherTab.join(topic)).presence).toEqual([{ id: 1, state: { typing: true } }]);
  await expect.poll(here).toEqual({ 1: { typing: true } });
  await otherTab.ok("presence", { topic, state: { typing: false } });
  await expect.poll(here).toEqual({ 1: { typing: false } });
  await otherTab.ok("leave", { topic });
  await expect.poll(here).toEqual({ 1: { typing: true } });
  tab.socket.disconnect();
  await expect.poll(here).toEqual({});
});

test("P5: a viewer who loses the subject leaves, hears no more, and is back when it is readable again", async () => {
  const { client, sql } = await serveSeeded();
  const [member, guest] = [await client(1), await client(2)];
  const [here, guestSees] = [await attend(member, topic), await attend(guest, topic)];
  await expect.poll(guestSees).toEqual({ 1: {}, 2: {} });
  await sql`UPDATE threads SET category_id = 2 WHERE id = 1`;
  await expect.poll(here).toEqual({ 1: {} });
  await member.ok("presence", { topic, state: { secret: true } });
  await expect.poll(here).toEqual({ 1: { secret: true } });
  expect(await guest.refused("presence", { topic, state: {} })).toMatchObject({ reason: "not_joined" });
  expect(guestSees()).toEqual({});
  await sql`INSERT INTO memberships (category_id, user_id) VALUES (2, 2)`;
  await expect.poll(guestSees).toEqual({ 1: { secret: true }, 2: {} });
});

test("a resumed topic is told who is there", async () => {
  const { client } = await serveSeeded();
  const one = await client(1);
  const here = await attend(one, topic);
  one.socket.disconnect();
  await (await client(2)).join(topic);
  await one.resume();
  await expect.poll(here).toEqual({ 1: {}, 2: {} });
});

test("a state is small, and needs a viewer", async () => {
  const { client } = await serveSeeded();
  const [one, guest] = [await client(1), await client()];
  for (const each of [one, guest]) await each.join(topic);
  expect(await one.refused("presence", { topic, state: { text: "x".repeat(1024) } })).toMatchObject({
    reason: "too_large",
  });
  expect(await guest.refused("presence", { topic, state: {} })).toMatchObject({ reason: "unauthorized" });
});
