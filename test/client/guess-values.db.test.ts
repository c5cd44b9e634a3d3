import { defineApp, resource } from "replenish/server";
import { EntitySchema } from "typeorm";
import { expect, test } from "vitest";
import { authenticate } from "../support/app.ts";
import { serveApp } from "../support/server.ts";
import { relayTo } from "./support/relay.ts";
import { inMemory, openStore, reach, record } from "./support/store.ts";

const id = { type: "text", primary: true } as const;
const Bill = new EntitySchema<any>({
  name: "bills",
  columns: { id, secret: { type: "integer", default: 0 } },
  relations: { lines: { type: "one-to-many", target: "lines", inverseSide: "bill" } },
});
const Line = new EntitySchema<any>({
  name: "lines",
  columns: { id, bill_id: { type: "text" }, price: { type: "decimal", precision: 10, scale: 2 }, at: { type: Date } },
  relations: { bill: { type: "many-to-one", target: "bills", joinColumn: { name: "bill_id" }, inverseSide: "lines" } },
});
const writable = (entity: EntitySchema<any>, fields: string[]) =>
  resource(entity, { fields, read: true, write: { insert: { fields, allow: true }, delete: { allow: true } } });
const app = defineApp({
  resources: { bills: writable(Bill, ["id"]), lines: writable(Line, ["id", "bill_id", "price", "at"]) },
  authenticate,
});

const bills = {
  aggregate: { total: { sum: "lines.price" } },
  include: { lines: { where: { at: { gte: "2026-01-01T00:00:00Z" } }, sort: ["-price", "at"] } },
};
const summary = ({ rows }) => rows.map(({ total, lines }) => [total, ...lines.map((line) => line.id)]);
const line = (key: string, price: string, at = "2026-02-01T10:00:00Z") => ({ id: key, bill_id: "a", price, at });

async function billing() {
  const relay = await relayTo((await serveApp(app)).url);
  return { relay, open: (options = {}): any => openStore(relay.url, { token: "user:1", ...options }) };
}

test("decimals and times are guessed by their values, and a sum of decimals stays exact text", async () => {
  const { open, relay } = await billing();
  const store = open();
  const seen = record<any>(store.watch("bills", bills));
  await expect.poll(seen.last).toBeDefined();
  expect(JSON.stringify(relay.replies("join"))).not.toContain("secret");

  const writes = [store.insert("bills", { id: "a" })];
  expect(summary(seen.last())).toEqual([["0"]]);
  writes.push(
    store.insert("lines", line("small", "9.10")),
    store.insert("lines", line("large", "10.20")),
    store.insert("lines", line("earlier", "9.10", "2026-02-01T11:00:00+02:00")),
    store.insert("lines", line("old", "0.10", "2026-01-01T01:00:00+02:00")),
  );
  const expected = [["28.50", "large", "earlier", "small"]];
  expect(summary(seen.last())).toEqual(expected);
  await Promise.all(writes);
  expect(summary(seen.last())).toEqual(expected);
});

test("a page that was saved with no hints shows optimistic children once the server has given them", async () => {
  const { open, relay } = await billing();
  const persist = inMemory();
  const first = open({ persist });
  await first.insert("bills", { id: "a" });
  await first.preload("bills", bills).ready;
  await first.close();
  const withoutHints = JSON.parse(persist.entries.get("map/resources")!, (name, value) =>
    name === "hints" ? undefined : value,
  );
  persist.entries.set("map/resources", JSON.stringify(withoutHints));

  const second = open({ persist });
  const seen = record<any>(second.watch("bills", bills));
  await reach(second, "online");
  void second.insert("lines", line("new", "1.50"));
  expect(summary(seen.last())).toEqual([["1.50", "new"]]);
  expect(relay.sent("resume").at(-1).has).toEqual({ bills: ["a"] });
});
