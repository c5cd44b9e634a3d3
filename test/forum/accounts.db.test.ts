import { connect } from "replenish/client";
import { expect, onTestFinished, test } from "vitest";
import { serveForum } from "../../examples/forum/serve.ts";
import { newDatabase } from "../support/database.ts";

test("a user registers, signs in, writes, and is cut off by signing out", async () => {
  const server = await serveForum({ database: await newDatabase(), port: 0, signals: false });
  onTestFinished(() => server.close());
  async function post(path: string, body: object) {
    const response = await fetch(`${server.url}/api/${path}`, { method: "POST", body: JSON.stringify(body) });
    return { status: response.status, ...((await response.json()) as any) };
  }
  const demo = { username: "demo", password: "long enough" };
  expect(await post("users", { ...demo, username: " Demo " })).toMatchObject({
    status: 201,
    user: { username: "demo" },
  });
  expect(await post("users", demo)).toMatchObject({ status: 422, errors: { username: ["has already been taken"] } });
  const wrong = await post("sessions", { ...demo, password: "wrong" });
  expect(wrong.status).toBe(401);
  expect(await post("sessions", { ...demo, username: "nobody" })).toEqual(wrong);

  const { jwt } = await post("sessions", demo);
  const store = connect(server.url, { token: jwt });
  onTestFinished(() => store.close());
  let status = "";
  store.status().subscribe((next) => (status = next));
  expect(await store.mutate("create_category", { title: "News" })).toEqual({ id: 1 });
  await fetch(`${server.url}/api/sessions`, { method: "DELETE", headers: { authorization: `Bearer ${jwt}` } });
  await expect.poll(() => status, { timeout: 5000 }).toBe("unauthorized");

  for (let i = 0; i < 10; i++) await post("sessions", { ...demo, password: "wrong" });
  expect((await post("sessions", demo)).status).toBe(429);
});
