// A cart's line items become an order, and watchers see that as one change.
import { defineApp, mutation, ReplenishError, resource, type Authenticate, type Viewer } from "replenish/server";
import { EntitySchema, IsNull } from "typeorm";
import { z } from "zod";

const id = { type: "integer", primary: true, generated: true } as const;
const integer = { type: "integer" } as const;

const Product = new EntitySchema<{ id: number; name: string; cents: number; stock: number }>({
  name: "products",
  columns: { id, name: { type: "text" }, cents: integer, stock: integer },
  checks: [{ expression: "stock >= 0" }],
});

const Order = new EntitySchema<{ id: number; user_id: number; cents: number }>({
  name: "orders",
  columns: { id, user_id: integer, cents: integer },
});

/** One with no order is in its user's cart. */
const LineItem = new EntitySchema<{
  id: number;
  user_id: number;
  product_id: number;
  quantity: number;
  order_id: number | null;
}>({
  name: "line_items",
  columns: {
    id,
    user_id: integer,
    product_id: { ...integer, foreignKey: { target: "products" } },
    quantity: integer,
    order_id: { ...integer, nullable: true },
  },
});

const own = (viewer?: Viewer) => ({ user_id: viewer?.id });

const add_to_cart = mutation(
  z.object({ product_id: z.int32(), quantity: z.int().min(1).max(100) }),
  async ({ db, viewer, input }) => {
    await db.insert(LineItem, { ...input, user_id: Number(viewer.id) });
  },
);

const check_out = mutation(z.object({}), async ({ db, viewer }) => {
  const cart = { user_id: Number(viewer.id), order_id: IsNull() };
  const items = await db.findBy(LineItem, cart);
  if (items.length === 0) throw new ReplenishError("invalid", "the cart is empty");
  let cents = 0;
  for (const { product_id, quantity } of items) {
    // Too little stock breaks the table's check, which rolls all of this back.
    await db.decrement(Product, { id: product_id }, "stock", quantity);
    cents += quantity * (await db.findOneByOrFail(Product, { id: product_id })).cents;
  }
  const order = await db.save(Order, { user_id: cart.user_id, cents });
  await db.update(LineItem, cart, { order_id: order.id });
  return { id: order.id };
});

export const shop = (authenticate: Authenticate) =>
  defineApp({
    authenticate,
    resources: {
      products: resource(Product, { fields: ["id", "name", "cents", "stock"], read: true }),
      orders: resource(Order, { fields: ["id", "cents"], read: own }),
      line_items: resource(LineItem, { fields: ["id", "product_id", "quantity", "order_id"], read: own }),
    },
    mutations: { add_to_cart, check_out },
  });
