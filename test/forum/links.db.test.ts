import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { smtpServer } from "./smtp.ts";
import { openForum, PASSWORD } from "./support.ts";

const email = "demo@example.com";
const tokenIn = (text = "") => /\/sign-in\/link#(\S+)/.exec(text)![1]!;

async function registered() {
  const smtp = await smtpServer();
  await smtp.start();
  const forum = await openForum({ mail: { smtpUrl: smtp.smtpUrl } });
  const { jwt } = await forum.api("POST", "users", { username: "demo", password: PASSWORD, email });
  const redeem = (token: string, bearer?: string) => forum.api("POST", "sessions/link", { token }, bearer);
  const byPassword = async () => (await forum.api("POST", "sessions", { username: "demo", password: PASSWORD })).status;
  return { ...forum, smtp, jwt, redeem, byPassword, token: tokenIn((await smtp.next()).text) };
}

test("a link is stored hashed, survives a scanner's GET, and works once", async () => {
  const { url, sql, jwt, token, redeem, byPassword } = await registered();
  expect(JSON.stringify([await sql`SELECT * FROM sign_in_links`, await sql`SELECT * FROM outbox`])).not.toContain(
    token,
  );
  for (const path of [`sign-in/link#${token}`, `api/sessions/link?token=${token}`]) await fetch(`${url}/${path}`);
  const both = await Promise.all([redeem(token, jwt), redeem(token, jwt)]);
  expect(both.map(({ status }) => status).sort((a, b) => a - b)).toEqual([201, 401]);
  expect(await byPassword()).toBe(201);
});

test("a link lasts ten minutes", async () => {
  const { sql, token, redeem } = await registered();
  await sql`UPDATE sign_in_links SET expires_at = expires_at - 600000`;
  expect((await redeem(token)).status).toBe(401);
  await sql`UPDATE sign_in_links SET expires_at = expires_at + 60000`;
  expect((await redeem(token)).status).toBe(201);
});

test("a known and an unknown address get the same answer, and only the known one a mail", async () => {
  const { api, smtp, jwt, token, redeem } = await registered();
  await redeem(token, jwt);
  const unknown = await api("POST", "sign-in-links", { email: "nobody@example.com" });
  expect(await api("POST", "sign-in-links", { email: " DEMO@example.com" })).toEqual(unknown);
  const mail = await smtp.next();
  expect([mail.recipients, smtp.received]).toEqual([[email], []]);
  expect(await redeem(tokenIn(mail.text))).toMatchObject({
    status: 201,
    user: { username: "demo" },
    password_removed: false,
  });
});

test("whoever registered with another's address is locked out when its owner signs in", async () => {
  const { api, jwt, token, redeem, byPassword } = await registered();
  expect(await redeem(token)).toMatchObject({ status: 201, password_removed: true });
  expect((await api("GET", "sessions", undefined, jwt)).status).toBe(401);
  expect(await byPassword()).toBe(401);
});

test("with no SMTP server, mail goes to a folder", async () => {
  const { api, signUp, mail } = await openForum();
  await signUp("demo", { email });
  const read = (ending: string) =>
    readdirSync(mail.folder)
      .filter((name) => name.endsWith(ending))
      .map((name) => readFileSync(join(mail.folder, name), "utf8"))
      .join();
  await expect.poll(() => read(".txt")).toContain("/sign-in/link#");
  expect(read(".eml")).toContain(`To: ${email}`);
  expect((await api("POST", "sessions/link", { token: tokenIn(read(".txt")) })).status).toBe(201);
});
