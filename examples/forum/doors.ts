import { graphql } from "replenish/graphql";
import { phoenix } from "replenish/server";

/** What the Firestorm forum's clients ask for first: each category's newest threads, with their posts and authors. */
const fetch_home_data = {
  resource: "categories",
  limit: 1000,
  include: { threads: { sort: ["-id"], limit: 3, include: { posts: { include: { user: true } } } } },
};

export const doors = [phoenix({ queries: { fetch_home_data } }), graphql()];
