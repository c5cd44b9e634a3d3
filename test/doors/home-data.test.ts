import { expect, test } from "vitest";
import { doors } from "../../examples/forum/doors.ts";
import { phoenixClient, serveDoors } from "./support.ts";

test("fetch_home_data gives the categories, their newest threads, and those threads' posts and authors", async () => {
  const { url, sql } = await serveDoors({ transports: doors });
  await sql("INSERT INTO threads (title, category_id) VALUES ('Fourth', 1), ('Fifth', 1)");
  const store = await phoenixClient(url).join();
  expect(await store.push("fetch_home_data")).toMatchObject({
    categories: [{ id: 1 }, { id: 3 }],
    threads: [{ id: 5 }, { id: 4 }, { id: 2 }],
    posts: [{ id: 3 }],
    users: [{ id: 1 }],
  });
});
