import type * as Server from "../../server/index.ts";

const released = process.argv[4];

/** This checkout's `replenish/server`, or the released one that the process was given. */
export const { defineApp, mutation, resource, serve } = (await import(
  released ? `${released}server/index.js` : "../../server/index.js"
)) as typeof Server;
