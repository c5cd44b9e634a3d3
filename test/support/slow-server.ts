// A server process whose one mutation ends only after SIGTERM has come.
import { once } from "node:events";
import { defineApp, mutation, serve } from "replenish/server";
import { z } from "zod";
import { authenticate, resources } from "./app.ts";
import { Users } from "./entities.ts";

const outlast = mutation(z.any(), async ({ db }) => {
  const signalled = once(process, "SIGTERM");
  console.log("writing");
  await signalled;
  await db.update(Users, 1, { balance: 1 });
});

const app = defineApp({ resources, authenticate, mutations: { outlast } });
console.log((await serve(app, { database: process.argv[2]!, port: 0, synchronize: true })).url);
