export { createHooks } from "./hooks.ts";
export { StoreProvider } from "./provider.ts";
