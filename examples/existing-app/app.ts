import { defineApp, resource } from "replenish/server";
import { findUser, Note } from "./database.ts";

export const app = defineApp({
  resources: {
    notes: resource(Note, { fields: ["id", "text"], read: (viewer) => ({ ownerId: viewer?.id }) }),
  },
  authenticate: (token) => findUser(token),
});
