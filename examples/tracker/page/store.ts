import { connect, indexedDb } from "replenish/client";
import { createHooks } from "replenish/react";
import type { app } from "../app/index.ts";
import { DEMO_ACCOUNTS, demoToken } from "../constants.ts";
import { reportRefusal } from "./refusals.ts";

const ACCOUNT = "tracker.account";

/** Each tab has its own, so that two windows can be two users. */
export const account = DEMO_ACCOUNTS.find(({ id }) => id === sessionStorage.getItem(ACCOUNT));

export const store = connect<typeof app>(location.origin, {
  token: account && demoToken(account.id),
  persist: account && indexedDb(`tracker-${account.id}`),
  keepMs: 30 * 60_000,
  onError: (error, write) => (write ? reportRefusal(error, write.name) : console.error(error)),
});

export const { usePending, useQuery, useScroll, useStatus, useTotals } = createHooks<typeof app>();

type Resources = NonNullable<(typeof app)["~schema"]>["resources"];
export type RowOf<R extends keyof Resources> = Readonly<Resources[R]["row"]>;

export function signIn(id: string) {
  sessionStorage.setItem(ACCOUNT, id);
  location.reload();
}

export async function signOut() {
  sessionStorage.removeItem(ACCOUNT);
  await store.setToken(null);
  await store.close();
  location.assign("/");
}
