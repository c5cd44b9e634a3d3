import { expect, test } from "vitest";
import { phoenixClient, post } from "../transports/support.ts";
import { forumWithThread, PASSWORD } from "./support.ts";

test("a Firestorm client signs in and posts over HTTP, and gets the update over Phoenix", async () => {
  const { url, api } = await forumWithThread({}, { private: true });
  const { api_token } = (await api("POST", "v1/auth/identity", { user: { username: "owner", password: PASSWORD } }))
    .data;
  const thread = await phoenixClient(url, api_token).join("threads:1");
  const { status, ...made } = await api("POST", "v1/posts", { thread_id: 1, post: { body: "Yup" } }, api_token);
  expect([status, made.body]).toEqual([201, "Yup"]);
  await expect.poll(() => thread.got("update").at(-1)?.posts).toEqual([made]);

  expect((await api("POST", "v1/posts", { thread_id: 1, post: { body: "x" } }, "bad")).status).toBe(401);
  expect(await api("POST", "v1/posts", { thread_id: "1", post: { body: "" } }, api_token)).toMatchObject({
    status: 422,
    errors: { body: ["can't be blank"] },
  });
  expect((await post(url, "{ threads { id } }")).data).toEqual({ threads: [] });
  expect((await post(url, "{ threads { posts { id } } }", { token: api_token })).data.threads[0].posts).toHaveLength(2);
});

test("fetch_home_data gives the categories, their newest threads, and those threads' posts and authors", async () => {
  const { url, owner } = await forumWithThread();
  for (const title of ["b", "c", "d"]) await owner.mutate("create_thread", { category_id: 1, title, body: title });
  const { categories, threads, posts, users } = await (await phoenixClient(url).join()).push("fetch_home_data");
  const ids = (rows) => rows.map(({ id }) => id).sort((a, b) => a - b);
  expect([categories, threads, posts, users].map(ids)).toEqual([[1], [2, 3, 4], [2, 3, 4], [1]]);
});
