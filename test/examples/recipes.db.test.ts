import { expect, test } from "vitest";
import { shop } from "../../examples/recipes/checkout.ts";
import { chat } from "../../examples/recipes/conversations.ts";
import { poll } from "../../examples/recipes/poll.ts";
import { range } from "../client/support/store.ts";
import { authenticate } from "../support/app.ts";
import { serveApp } from "../support/server.ts";

test("P3: a checkout reaches watchers as one change, or not at all", async () => {
  const { sql, client } = await serveApp(shop(authenticate));
  await sql`INSERT INTO products (name, cents, stock) VALUES ('Tea', 300, 5), ('Pot', 2000, 1)`;
  const [buyer, otherTab, rival] = [await client(1), await client(1), await client(2)];
  for (const wire of [buyer, rival]) {
    await wire.mutate("add_to_cart", { product_id: 1, quantity: 2 });
    await wire.mutate("add_to_cart", { product_id: 2, quantity: 1 });
  }
  const cart = await otherTab.watch({ resource: "line_items", where: { order_id: { is_null: true } } });
  expect(cart.result.ids).toEqual([1, 2]);
  for (const resource of ["orders", "products"]) await otherTab.watch({ resource });

  expect((await buyer.mutate("check_out", {})).response).toEqual({ id: 1 });
  expect(await otherTab.news()).toMatchObject([
    {
      put: { orders: [{ id: 1, cents: 2600 }] },
      patch: { products: [{ stock: 3 }, { stock: 0 }] },
      remove: { line_items: [1, 2] },
    },
  ]);
  expect((await rival.mutate("check_out", {})).response.errors).toEqual({ stock: ["is invalid"] });
  expect(await otherTab.news()).toEqual([]);
});

test("P6: a poll's counts are exact after 200 concurrent votes, and a changed vote moves", async () => {
  const { sql, client, another } = await serveApp(poll(authenticate));
  await sql`INSERT INTO choices (poll_id, text) VALUES (1, 'a'), (1, 'b'), (1, 'c')`;
  const second = await another();
  const voters = await Promise.all(range(200).map((user) => client(user, user % 2 ? second.url : undefined)));
  const watcher = await client();
  await watcher.watch({ resource: "choices" });
  const counts = async () => (await watcher.settle(), [1, 2, 3].map((id) => watcher.get("choices", id).votes));

  const replies = await Promise.all(voters.map((voter, i) => voter.mutate("vote", { choice_id: (i % 3) + 1 })));
  expect(replies.filter(({ status }) => status !== "ok")).toEqual([]);
  expect(await counts()).toEqual([67, 67, 66]);
  await voters[0]!.mutate("vote", { choice_id: 3 });
  expect(await counts()).toEqual([66, 67, 67]);
  expect((await voters[0]!.watch({ resource: "votes" })).result.ids).toEqual([[1, 1]]);
});

test("P5: removing a member takes a conversation's messages off their screen", async () => {
  const { client } = await serveApp(chat(authenticate));
  const [owner, member, outsider] = [await client(1), await client(2), await client(3)];
  for (const wire of [owner, member, outsider])
    await wire.watch({ resource: "messages", where: { conversation_id: 1 } });
  const say = (wire, text: string) => wire.mutate("say", { conversation_id: 1, text });
  const screen = async (wire) => (await wire.settle(), wire.all("messages").map(({ text }) => text));
  await owner.mutate("start", { user_ids: [2] });
  await say(member, "Hello");
  expect([await screen(member), await screen(outsider)]).toEqual([["Hello"], []]);

  expect((await member.mutate("remove_member", { conversation_id: 1, user_id: 1 })).response.reason).toBe("forbidden");
  await owner.mutate("remove_member", { conversation_id: 1, user_id: 2 });
  await say(owner, "Gone");
  expect((await say(member, "Back?")).response.reason).toBe("not_found");
  expect([await screen(owner), await screen(member)]).toEqual([["Hello", "Gone"], []]);
});
