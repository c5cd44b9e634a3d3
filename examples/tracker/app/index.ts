import { defineApp } from "replenish/server";
import { DEMO_ACCOUNTS, demoToken } from "../constants.ts";
import { mutations } from "./mutations.ts";
import { resources } from "./resources.ts";

export const app = defineApp({
  resources,
  mutations,
  // Anyone can be any demo account. A real app checks a session or a JWT here.
  authenticate(token) {
    const account = DEMO_ACCOUNTS.find(({ id }) => demoToken(id) === token);
    return account && { id: account.id };
  },
});
