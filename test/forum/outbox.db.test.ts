import { expect, test } from "vitest";
import { forumWithSmtp, type Stage } from "./smtp.ts";
import { openForum } from "./support.ts";

/** A mail server that takes the first mail, and says so only at `accept`. */
function slowAtFirst() {
  let accept!: () => void;
  const delays = [new Promise<void>((resolve) => (accept = resolve))];
  return { accept, answer: (stage: Stage) => (stage === "DATA" ? delays.pop() : undefined) };
}

test.each([
  ["MAIL FROM", 553],
  ["RCPT TO", 550],
  ["DATA", 554],
])("a mail refused at %s with %i is dropped, and logged without its address", async (at, code) => {
  let refusals = 0;
  const { queue, waiting, log } = await forumWithSmtp((stage) => {
    if (stage !== at) return undefined;
    refusals++;
    return code;
  });
  await queue("a");
  await expect.poll(waiting).toEqual([]);
  expect(refusals).toBe(1);
  expect(log()).toMatch(new RegExp(`Mail a .*${code} at ${at}.*dropped`));
  expect(log()).not.toContain("@");
});

test("a mail outlasts passing refusals, and those that mean a mistake in the forum's settings", async () => {
  const refusals: [Stage, number][] = [
    ["greeting", 421],
    ["greeting", 554],
    ["AUTH", 535],
    ["MAIL FROM", 530],
    ["MAIL FROM", 451],
    ["RCPT TO", 450],
    ["DATA", 452],
  ];
  const answer = (stage: Stage) => (stage === refusals[0]?.[0] ? refusals.shift()![1] : undefined);
  const { queue, waiting, log } = await forumWithSmtp(answer, { retryMs: 2 });
  await queue("a");
  await expect.poll(waiting).toEqual([]);
  expect(refusals).toEqual([]);
  expect(log().match(/Trying again/g)).toHaveLength(7);
  expect(log()).not.toContain("dropped");
});

test("a mail that has been put off for days is dropped", async () => {
  const { queue, waiting, log } = await forumWithSmtp((stage) => (stage === "RCPT TO" ? 450 : undefined));
  await queue("days", 129);
  await queue("hours", 20);
  await expect.poll(log).toMatch(/Mail hours .*Trying again/);
  await expect.poll(waiting).toEqual(["hours"]);
  expect(log()).toMatch(/Mail days .*dropped/);
});

test("a slow mail holds up no other", async () => {
  const { answer, accept } = slowAtFirst();
  const { queue, waiting, smtp } = await forumWithSmtp(answer);
  await queue("slow");
  await smtp.next();
  await queue("quick");
  await expect.poll(waiting, { timeout: 5000 }).toEqual(["slow"]);
  accept();
  await expect.poll(waiting).toEqual([]);
});

test("a mail that takes longer than its claim is not sent by a second server", async () => {
  const { answer, accept } = slowAtFirst();
  const { queue, waiting, smtp, sql, database, mail } = await forumWithSmtp(answer, { claimMs: 1200 });
  const claimedUntil = async () => Number((await sql`SELECT due_at FROM outbox`)[0]?.due_at);
  await openForum({ database, mail });
  await queue("slow");
  await smtp.next();
  const first = await claimedUntil();
  await expect.poll(claimedUntil).toBeGreaterThan(first + 1500);
  accept();
  await expect.poll(waiting).toEqual([]);
  expect(smtp.received).toEqual([]);
});

test("a mail that was sent while the database refused writes is not sent again", async () => {
  const { answer, accept } = slowAtFirst();
  const { queue, waiting, smtp, sql, log } = await forumWithSmtp(answer);
  await queue("a");
  await smtp.next();
  await sql`CREATE TABLE blocker (mail_id text REFERENCES outbox (id))`;
  await sql`INSERT INTO blocker VALUES ('a')`;
  accept();
  await expect.poll(log).toContain("The outbox cannot be read or written");
  await sql`DELETE FROM blocker`;
  await expect.poll(waiting).toEqual([]);
  expect(smtp.received).toEqual([]);
});

test("a silent mail server does not keep the forum from stopping, and the mail stays", async () => {
  const { queue, waiting, smtp, close } = await forumWithSmtp(slowAtFirst().answer, { stopMs: 50 });
  await queue("a");
  await smtp.next();
  let closed = false;
  void close().then(() => (closed = true));
  await expect.poll(() => closed, { timeout: 5000 }).toBe(true);
  expect(await waiting()).toEqual(["a"]);
});
